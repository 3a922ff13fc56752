"""Every number that shapes an estimate, in physical units. An error, a prior or a drift is a standard deviation.

derived: follows from a sensor's datasheet, from physics or from a paper.
set:     a choice of how the product behaves, or a wide margin around what sound packs do.
tuned:   written by `make tuning`, which searches on real recordings. docs/accuracy.md gives the method.
"""

from wattleft.gauge._units import c_rate, fine_c_rate, millivolts, percent, percent_of_rated, points

# Sensors, kinds of current, and parts of the curve
VOLTAGE_NOISE = millivolts(1)  # derived: a monitor chip's resolution
VOLTAGE_ERROR = millivolts(3)  # derived: a calibrated monitor chip's accuracy at room temperature
SAME_VOLTS = millivolts(10)  # set: two voltages this near may be the same one. Cables drop as much at 1C
FAR_VOLTS = millivolts(30)  # set: no sound cell at rest is further from its profile's OCV
CURRENT_NOISE = fine_c_rate(0.0015)  # set: what is left of a shunt's noise, in a mean over 2 min
OFFSET_PRIOR = fine_c_rate(0.003)  # derived: 150 uV on a shunt that drops 50 mV at 1C
KNOWN_OFFSET = fine_c_rate(0.0005)  # set: its error once the voltage has ruled on it
OFFSET_DRIFT = fine_c_rate(0.0002)  # set: in a day, as the board's temperature changes
MOST_OFFSET = fine_c_rate(0.03)  # set: ten times the prior. More is a current
IDLE = c_rate(0.0075)  # derived: 2.5 times the offset's prior, so less may be no current at all
TRICKLE = c_rate(0.02)  # set: more is a real current, even in a single reading
LOADED = c_rate(0.05)  # derived: C/20, at which an OCV is measured and a charge ends
TAPER = c_rate(0.07)  # set: a little over C/20. Some chargers stop at twice this
GENTLE = c_rate(0.3)  # derived: about C/3, at which capacity is rated
KNEE_SOC = points(15)  # set: below this, cells differ most from their profile
TOP_SOC = points(93)  # set: likewise above this
SLOPED = millivolts(400)  # set: over the whole capacity. An OCV that is flatter is a plateau
COOL_DC = 200  # set: below 20 degC a fitted model gets worse

# Priors: how a cell of unknown age may differ from its profile
FADE_PRIOR = points(8.6)  # set: a cell is retired at 80 % of its capacity, which is under three deviations
GROWTH_PRIOR = percent(24)  # set: by then its resistance has grown by half or more
CONTACT_PRIOR = millivolts(14)  # set: at 1C. A poor joint drops twice this
AGEING_CORRELATION = percent(85)  # tuned: capacity and resistance mostly age together
NEW_CELL_FADE = points(0.6)  # set: the spread of capacity among new cells of one make
AGED_ODDS = percent(9)  # tuned: that a cell is aged and not new, before its voltage has told
RUN_IN_CENTI = 60  # set: hundredths of a cycle. Through its first discharge a new cell stays new
AGEING_CENTI = 1000  # set: and so many later it may have any age
HIDDEN_AGE = percent(800)  # tuned: by which the errors grow meanwhile, for each 100 % that a cell looks aged
CURVE_FADE = percent(66)  # tuned: of a borrowed curve's error, which the filter mistakes for fade
LEAST_CAPACITY = percent_of_rated(50)  # set: less is a wrong set-up, or a worn-out cell
DEAD_CAPACITY = percent_of_rated(34)  # derived: the least that the filter's number format holds
MOST_CAPACITY = percent_of_rated(115)  # set: no cell beats its profile by more
MOST_RESISTANCE = percent(500)  # set: of the profile's. More is a fault

# Process noise, for each capacity's worth of charge. The bias is the part of the model's error that changes slowly.
SOC_DRIFT = points(0.25)  # tuned: the sensor's gain, and charge lost to side reactions
SOC_LEAK = points(0.2)  # set: in a day, for self-discharge and balancing
FADE_DRIFT = points(0.8)  # tuned: capacity also changes with the load and the rests
GROWTH_DRIFT = percent(0.7)  # set: a cell's resistance doubles in some hundreds of cycles
CONTACT_DRIFT = millivolts(2)  # set: at 1C, as joints warm and cool
BIAS_AT_REST = millivolts(0.8)  # tuned: of a new, warm cell
BIAS_OF_HYSTERESIS = percent(28)  # tuned: the model has one state for it, where a cell has many
BIAS_OF_FADE = millivolts(24)  # tuned: were all the capacity lost. An old cell's curve has another shape
BIAS_SOC = points(7)  # tuned: the bias is renewed over this much charge
BIAS_MS = 1_900_000  # set: and in about two time constants of the slowest RC branch
BIAS_REST = 256  # set: times as long at rest, where a day's readings are much like one

# Measurement noise, the observer's turns, and the bound
COLD_ERROR = percent(270)  # tuned: by which the model's errors have grown at 0 degC
CHARGE_ERROR = percent(100)  # set: by which they grow in a charge, of which fits see little
DROP_NOISE = percent(4.3)  # tuned: of the voltage that the load drops
SHIFT_NOISE = percent(28)  # tuned: of the SOC by which the load shifts the electrodes' surface
SOC_NOISE = points(0.15)  # tuned: how well a point of the curve repeats, its top included
NOISE_MS = 20_000  # tuned: readings closer together than this repeat each other's error
HUBER = percent(59)  # tuned: of its deviation. A larger innovation pulls no harder: the errors have long tails
TURN_MS = 5000  # set: between corrections, for each cell in series, so that a step stays quick
ROUND_MS = 25_000  # set: the longest that a cell waits for its turn
MEAN_MS = 120_000  # derived: a running mean is over the time constant of the 2 min RC branch
SIGMAS = 2  # derived: a bound of two deviations holds 95 % of the time
LASTING_ERROR = percent(360)  # tuned: of the fit's and the sensor's error. A curve's middle is flatter than its mean
OUTLIER = 4  # derived: deviations, which chance gives once in 16,000
OUTLIERS = 4  # set: in a row. Fewer may be voltages that were read later than the current
OTHER_CELL = percent(40)  # set: a drop that is off by this much after a sleep may be another cell's

# Start-up, charge that moved unseen, and a full charge
SETTLE_MS = 400_000  # derived: three time constants of the 2 min RC branch
UNSEEN_MS = 45_000  # tuned: for which a load that is met at a boot is taken to have flowed
SPARSE_MS = 7_500_000  # set: a little over 2 h. A current says nothing of a longer time before it
TOLD_SOC = points(5)  # set: the error of an SOC that the caller gives
SLEPT_SOC = points(1)  # set: what a sleep adds to the SOC's error; the least change that matters
INTERVAL_SHARE = percent(40)  # set: of the interval's reach, as a deviation. Its ends are 2.5 deviations away
HIDDEN_SOC = percent(25)  # set: of the most charge that a sensor may have hidden. Chosen on simulated months
STILL_MS = 1_800_000  # set: for which the voltage must hold, before a small reading is taken for offset
NEAR_FULL = points(1.7)  # set: far more cells rest at full than this little below it
END_MARGIN = millivolts(20)  # derived: a charger holds its voltage, and a load its cut-off, to 0.5 %
HOLD_MS = 60_000  # set: for which a taper must last

# The load that is expected, the energy, and the display
FIRST_LOAD = c_rate(0.2)  # derived: C/5, the rated discharge of IEC 61960
LOAD_BLOCK = points(6.25)  # set: about the stretch in which a peak can end a discharge
PEAK_WAIT = points(6)  # tuned: within which the usual peak has come again
LOAD_CHANGE = percent(45)  # set: a load that differs by more is another
RECHARGED = points(3)  # set: more than braking returns
HIGH_PEAK_WEIGHT = percent(41)  # tuned: of a peak over the usual. A rare one mostly misses the last stretch
POWER_SHARE = percent(37)  # tuned: how far peaks are set powers, whose current rises as the voltage falls
UNSEEN_PEAK = percent(37)  # tuned: by which the peaks to come may pass those of one block
PEAK_FADE = percent(5)  # set: in each block, so that the heaviest peak is remembered for about one discharge
PERIODS = 6  # set: of a load that comes and goes, over which its mean is taken
COLD_KNEE = points(3)  # tuned: by which the cut-off comes sooner than fitted models have it, at 0 degC and below
WINDOW_MS = 200_000  # derived: Zheng et al.'s moving window
WINDOW_SKIP_MS = 500_000  # derived: the start of a discharge, which they leave to the observer
TRIM_WEIGHT = percent(80)  # set: of the last whole discharge, against those before
MOST_TRIM = percent(10)  # set: past this, a discharge was not like the last
SURE_SIGMAS = percent(110)  # set: deviations of the SOC that the sure energy sets aside. Chosen on simulated packs
SURE_FADE = percent(400)  # tuned: deviations of the capacity that it sets aside
DISPLAY_MS = 60_000  # set: for each point by which it drifts toward the estimate
DISPLAY_STALE = points(12)  # set: after a sleep, the truth then matters more than a steady needle
DISPLAY_LOW_MS = 300_000  # set: for which it must be far too low, to rise in a discharge

# Power limits, and doubts
RECOVERY_MS = 8000  # set: from nothing to the rating, so that a controller does not oscillate
RECOVERY_DOUBT = percent(25)  # set: of the voltage's recovery from the present load, which is not counted on
DERATE_DC = 50  # set: the rating fades over 5 degC, inside each end of the temperature range
RESISTANCE_MARGIN = percent(7)  # set: the least. A few degrees change a cell's resistance by as much
MOST_SOC_MARGIN = points(6)  # set: past this, the measured voltage guards the limits
UNTESTED_SOC = points(0.78)  # set: nearer the knee in 10 s, for each C over the fit's highest current
POLARITY_MS = 12_000  # set: of voltage that moves against the current
CHECK_CHARGE = points(5)  # set: between checks of the count, and by which it may be off
CHECK_MS = 600_000  # set: between them otherwise
PINNED = percent_of_rated(1.5)  # set: a capacity this near an end of its range is held there
PINNED_CHARGE = points(40)  # set: and is doubted once this much has flowed so
MISCOUNTED = points(20)  # set: by which that doubt widens the bound
KNOWN_FADE = points(2.5)  # set: a capacity that is this sure has been learned
WORN = percent(5)  # set: by which sound cells of one age differ. Chosen on simulated packs
RESISTANCE_ERROR = percent(20)  # set: for the pattern of the load. It holds 95 % of simulated cells
OUT_OF_BALANCE = points(3)  # set: less is not worth a balancer's days
REPLACED = percent_of_rated(14)  # set: no cell ages so much in a sleep
