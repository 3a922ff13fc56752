"""Every number that shapes a voltage-only estimate. An error here is a limit that holds 95 % of the time.

None is searched for: each is a choice of behaviour, or a round figure that suits all the recordings together.
"""

from wattleft.gauge._units import c_rate, millivolts, percent, points

# The model
# A resistance that no test has shown can be twice the typical one but not 0, and a protection circuit adds its own.
DOUBTED_RESISTANCE = percent(60)  # of its deviation, which is therefore added to it

# The bound
SENSOR_ERROR = millivolts(20)  # 0.5 %, as of an ADC and a divider that were calibrated against a multimeter
DROP_ERROR = percent(35)  # of the voltage that the load drops. A voltage cannot tell a cell's resistance
LIFT_ERROR = percent(60)  # the same in a charge, of which fits see little
HYSTERESIS_ERROR = percent(100)  # of M. A small error in the current moves that state far
CURVE_ERROR = points(2)  # how well a fitted curve repeats, from cell to cell and from charge to charge
UNSEEN_LOAD = c_rate(1.5)  # behind a reading that has no past
UNSEEN_LIFT = millivolts(120)  # the most by which a charger lifts the voltage. None runs at 1C in the cold
WRONG_CELL = millivolts(150)  # over the charge voltage, where no charger goes

# The load that is expected
MEAN_SPAN = points(16)  # the mean current is over this much charge, so that an ADC's noise counts for little
LEAST_SPAN = points(3)  # less than this may be noise, or a change of temperature
CLEAR_LOAD = c_rate(0.05)  # a current that shows within minutes, above the noise
CLEAR_WHEN_LONE = c_rate(0.15)  # and so much more where readings are too few for their noise to average out...
LONE_MS = 600_000  # ...as they are when this far apart
NEW_LOAD = 3  # times the mean. A clear load of that size is another, and no burst of this one
PEAK_SPAN = points(50)  # a peak is forgotten over this much charge
USUAL_PEAK = percent(80)  # of the heaviest peak's excess over the mean. That one mostly misses the last stretch
SURE_PEAK = percent(125)  # of the heaviest peak, for the sure energy: a heavier one may come
OUTLOOK_MS = 20_000  # between predictions of the cut-off, so that most steps are quick

# The display
SHOWN_MS = 10_000  # for each point by which it may move, beside twice the charge that flowed
SHOWN_RISE = points(5)  # by which it must be too low to rise, unless a charger shows
