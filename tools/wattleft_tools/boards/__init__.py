"""Start a board's project, then rehearse, build, deploy, watch and time its firmware."""
