"""From a pandas DataFrame to a plot. It needs wattleft and pandas, and writes cell.json and replay.html."""

from importlib.resources import files

import pandas as pd

from wattleft_tools import fit, plot, replay

# The demo's simulated drive stands for your own frame.
drive = pd.read_csv(str(files("wattleft_tools") / "demo/simulated_dst.csv.gz"))

cell = fit(drive, capacity_ah=5, v_min=2.5, v_max=4.2, name="My cell")
cell.save("cell.json")

# The cell is full, and the gauge is told 50 %. To judge a real profile, replay a recording that it was not fitted to.
result = replay(drive, cell, initial_soc_pct=50, reference_soc_pct="True SOC / %")
print(result)
print(result.frame[["time_s", "soc_pct", "true_soc_pct", "energy_usable_wh"]].iloc[::1000])

plot(result).write_html("replay.html")
