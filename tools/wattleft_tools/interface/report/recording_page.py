"""What a plot of a bare recording shows."""

from wattleft_tools.interface.report.page import BLUE, GREY, ORANGE, Line, Page, Plot
from wattleft_tools.interface.report.units import TimeAxis
from wattleft_tools.recordings import Recording


def recording_page(recording: Recording) -> Page:
    axis = TimeAxis(recording.time_s, recording.started)
    x, x_title = axis.at(recording.time_s), axis.title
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
