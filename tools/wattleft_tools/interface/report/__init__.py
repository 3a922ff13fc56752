"""What a recording, a fit, a replay and a comparison look like: as self-contained HTML pages, or as plotly figures."""
