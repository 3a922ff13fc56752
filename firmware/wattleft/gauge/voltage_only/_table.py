"""Every number that shapes a voltage-only estimate. An error here is a limit that holds 95 % of the time.

Each is set by hand: from a datasheet, as a choice of behaviour, or as a round figure that suits all the recordings.
"""

from wattleft.gauge._units import c_rate, millivolts, percent, points

# The bound
SENSOR_ERROR = millivolts(20)  # 0.5 %, as of an ADC and a divider that were calibrated against a multimeter
DROP_ERROR = percent(45)  # of the voltage that the load drops. A voltage cannot tell a cell's resistance
HYSTERESIS_ERROR = percent(100)  # of M. A small error in the current moves that state far
CURVE_ERROR = points(2)  # how well a fitted curve repeats, from cell to cell and from charge to charge
UNSEEN_LOAD = c_rate(1)  # either way, behind a reading that has no past
WRONG_CELL = millivolts(150)  # over the charge voltage, where no charger goes

# The load that is expected
MEAN_SPAN = points(10)  # the mean current is over this much charge: ten times what an ADC's noise comes to
LEAST_SPAN = points(2)  # less than this may be noise, or a change of temperature
CLEAR_LOAD = c_rate(0.05)  # a current that shows within minutes, above the noise
PEAK_SPAN = points(50)  # a peak is forgotten over this much charge
USUAL_PEAK = percent(60)  # of the heaviest peak's excess over the mean. That one mostly misses the last stretch
OUTLOOK_MS = 20_000  # between predictions of the cut-off, so that most steps are quick

# The display
SHOWN_MS = 10_000  # for each point by which it may move, beside twice the charge that flowed
SHOWN_RISE = points(5)  # by which it must be too low to rise, unless a charger shows
