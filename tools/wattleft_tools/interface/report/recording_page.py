"""What a plot of a bare recording shows."""

from wattleft_tools.interface.report.page import BLUE, GREY, ORANGE, Line, Page, Plot
from wattleft_tools.interface.report.replay_page import time_axis
from wattleft_tools.recordings import Recording


def recording_page(recording: Recording) -> Page:
    x, x_title = time_axis(recording.time_s)
    cell_v = recording.cell_v
    volts = [Line("Voltage", x, cell_v[:, 0])]
    if cell_v.shape[1] > 1:
        volts = [Line("Highest cell", x, cell_v.max(axis=1), ORANGE), Line("Lowest cell", x, cell_v.min(axis=1), BLUE)]
    celsius = [] if recording.temperature_c is None else [Line("Temperature", x, recording.temperature_c, ORANGE)]
    plots = [
        Plot("Voltage", "V", x_title, volts, "time"),
        Plot("Current; positive charges", "A", x_title, [Line("Current", x, recording.current_a, GREY)], "time"),
        Plot("Temperature", "°C", x_title, celsius, "time"),
    ]
    return Page(recording.name, "", plots=plots)
