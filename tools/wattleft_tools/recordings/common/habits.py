"""How cyclers and loggers spell things. To teach the reader another export, add to these tables.

Names and units are matched after `squash`, so `Test_Time(s)`, `TestTime [s]` and `Test Time / s` are all one.
"""

import re
import unicodedata
from functools import lru_cache

WORD = re.compile(r"m[VA]h?(?![a-z])|[mk]Wh?(?![a-z])|[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")


@lru_cache(4096)  # each label is tried in every role
def squash(label: str) -> str:
    """Only the letters and digits of `label`, in lower case."""
    label = unicodedata.normalize("NFKC", label).casefold()
    label = re.sub(r"(?:â?μ|[?\ufffd]+)(?=[av])", "u", label)  # a micro sign, also where a re-saving broke it
    return re.sub(r"[\W_]+", "", label)


def words_of(label: str) -> list[str]:
    """Its Latin words and numbers, in lower case. A capital starts a word too."""
    return [word.lower() for word in WORD.findall(label)]


def _units(*sizes: tuple[float, str]) -> dict[str, float]:
    return {spelling: size for size, spellings in sizes for spelling in spellings.split()}


DAY_S = 86400
SECONDS = _units(
    (1, "s sec secs second seconds sek 秒"),
    (1e-3, "ms msec millis millisecond milliseconds"),
    (1e-6, "us micros microsecond microseconds"),
    (1e-9, "ns"),
    (60, "min mins minute minutes"),
    (3600, "h hr hrs hour hours std"),
    (DAY_S, "d day days"),
)
VOLTS = _units((1, "v volt volts vdc"), (1e-3, "mv mvolt mvolts millivolt millivolts"), (1e-6, "uv"))
AMPERES = _units(
    (1, "a amp amps ampere amperes adc"),
    (1e-3, "ma mamp mamps milliamp milliamps milliampere"),
    (1e-6, "ua uamps microampere"),
    (1e-9, "na"),
    (1e3, "ka"),
)
AMPERE_HOURS = _units(
    (1, "ah ahr amphr amphrs amphour amphours amperehour"),
    (1e-3, "mah mahr mamphr milliamperehour"),
    (1e-6, "uah"),
    (1 / 3600, "as c coulomb"),
)
DEGREES = _units((1, "c degc oc celsius degreec degreesc degreecelsius gradc k kelvin f degf fahrenheit"), (0.1, "dc"))
WATTS = _units((1, "w watt watts"), (1e-3, "mw"), (1e3, "kw"))
PERCENT = _units((1, "pct percent"))
METRES = _units(
    (1, "m meter meters metre metres"),
    (1e3, "km kms kilometer kilometers kilometre kilometres"),
    (1609.344, "mi mile miles"),
    (0.3048, "ft feet"),
    (1e-2, "cm"),
    (1e-3, "mm"),
)
METRES_A_SECOND = _units(
    (1, "ms mps msec ms1 meterspersec meterspersecond metrespersecond"),
    (1 / 3.6, "kmh kph kmph kmhr kmh1 kmperh kmperhour"),
    (1609.344 / 3600, "mph mih milesperhour"),
    (1852 / 3600, "kn kt kts knot knots"),
    (0.3048, "fts fps"),
    (1e-2, "cms"),
    (1e-3, "mms"),
)
KELVIN = ("k", "kelvin")
FAHRENHEIT = ("f", "degf", "fahrenheit")

TIME_ROLES = ("time", "clock", "step_time")
COUNTERS = ("counter", "charged", "discharged")
EXTREMES = ("highest", "lowest")
TRAVEL = ("speed", "distance")  # these ride along: they never decide which rows a recording has
UNITS = {"current": AMPERES, "temperature": DEGREES} | dict.fromkeys(("voltage", "cells", *EXTREMES), VOLTS)
UNITS |= dict.fromkeys(TIME_ROLES, SECONDS) | dict.fromkeys(COUNTERS, AMPERE_HOURS)
UNITS |= {"power": WATTS, "soc": PERCENT, "dead_band": AMPERES, "speed": METRES_A_SECOND, "distance": METRES}

_OF = "(?:battery|batt|bat|pack|cell|total|stack|terminal|measured|meas|actual|module|bms)"
_DIALLED = "(?:d?h+m(?:m|in)?s+(?:ms|[fx0]+)?)?"  # a clock face in place of a unit, as in Time(h:min:s.ms)
_TEMPERATURE = "(?:temperature|temperatur|temp|温度)"
_SENSOR = r"(?:[a-z]\d{1,3}|[^\W\dcfk]?\d{0,3})"  # a lone C, F or K is the unit
_VEHICLE = "(?:vehicle|veh|vhc|car|e?bike|scooter|boat|robot|rover|wheel(?:based)?(?:vehicle)?|obd|vesc|actual)"
_OVER_GROUND = r"(?:(?:gps|gnss)\d?(?:ground|2d)?|(?:vfrhud)?ground|horizontal)"
_SPEED = "(?:speed|velocity|spd|geschwindigkeit|vitesse|velocidad|车速)"
_CHARGE = "(?:capacity|capacitance|cap|q|ah)"

# The labels of each role, as patterns, the likeliest first. A unit may follow each.
LABELS = {
    "time": (
        f"(?:test|total|run|prog|program|elapsed|cumulative|experiment|tot)time{_DIALLED}",
        "test(?=.)|totaltimes|timeelapsed|elapsed|progduration|programduration|testzeit|总时间|测试时间|累计时间",
        f"(?:time|zeit|temps|tiempo|时间){_DIALLED}",
        "uptime|mstoday|t|(?=seconds|secs|millis|minutes|hours|ms$)",
    ),
    "clock": (
        "date(?:and)?time(?:isostring|iso|utc|local)?|dpttime|(?:absolute|abs|real|sys|system|local|utc)time",
        "timestamp(?:utc)?|datestamp|unix(?:time)?(?:stamp)?|epoch(?:time)?(?:utc)?|绝对时间|系统时间|zeitstempel",
        "date|datum|日期|clock|timeofday|uhrzeit|last(?:changed|updated|reported)(?:ts)?",
    ),
    "step_time": (f"(?:steptime|relativetime|stepduration|tstep|schrittzeit|工步时间|相对时间){_DIALLED}|step(?=.)",),
    "voltage": (
        "voltage|ecell|potential|spannung|tension|电压|(?=m?volts?$)",
        f"eweece|{_OF}(?:voltage|volt|potential)|(?:voltage|volt){_OF}",
        f"ewe|u|v|vol|{_OF}[uv]?(?=.)|[uv]{_OF}|{_OF}v|bus(?:voltage)?|vbus|(?=mv$)",
    ),
    "current": (
        "current|strom|courant|电流|(?=m?amps$)",
        f"{_OF}(?:current|curr)|(?:current|curr){_OF}",
        f"i|cur|curr|{_OF}i?(?=.)|i{_OF}|{_OF}i|(?:shunt|load|avg|average)current|(?=m?a$|amp)",
    ),
    "temperature": (
        f"(?:{_OF}|surface|skin|case|can){_SENSOR}(?:{_TEMPERATURE}|t){_SENSOR}|(?:{_TEMPERATURE}|t){_OF}{_SENSOR}",
        f"(?:aux{_SENSOR}|log|logger|probe)?{_TEMPERATURE}{_SENSOR}|t\\d{{1,2}}|(?:ntc|ts|thermocouple)\\d",
        r"auxavet|avgt|tavg|t|aux\d+(?=.)|(?=degc|celsius)",
        f"(?:ambient|amb|chamber|environment|env|ev|room)(?:{_TEMPERATURE}|t){_SENSOR}|tamb(?:ient)?"
        f"|{_TEMPERATURE}(?:ambient|chamber)|环境温度",
    ),
    # Signed or not, and reset at each step or not: the current shows which.
    "counter": ("net(?:capacity|charge)|qqo|ahaccu", "capacity|cap|charge|容量|ah|(?=m?amph|m?ah$)"),
    "charged": (f"(?:charge|charging|chg){_CHARGE}|{_CHARGE}(?:charge|chg)|充电容量",),
    "discharged": (f"(?:discharge|discharging|dchg){_CHARGE}|{_CHARGE}(?:discharge|dchg)|放电容量",),
    "state": ("state|status|md|mode|command|direction|step(?:type|name|mode|status)|状态|工步类型|工步状态",),
    "power": (f"power|leistung|功率|{_OF}power|power{_OF}|(?=watts$)", f"p(?=.)|p{_OF}|{_OF}p"),
    "soc": ("bms(?:soc|stateofcharge)", f"{_OF}?(?:r?soc|stateofcharge|ladezustand)|soc{_OF}|batt(?:ery)?level"),
    "dead_band": ("deadband",),
    # Only whole labels count, so a motor's, a fan's or the wind's speed does not, nor a limit, nor the distance left.
    "speed": (
        f"(?:sensor)?{_VEHICLE}?{_SPEED}{_VEHICLE}?|(?=(?:kmh|kph|mph)$)|v(?=kmh|kph|mph)|kmhvesc",
        f"{_OVER_GROUND}{_SPEED}|{_SPEED}(?:gps|gnss|overground)|(?:gnss)?g(?:spd|speed|vel)|sog|kmhgnss",
    ),
    "distance": (
        f"tachoabs|tripvescabs|(?:sensor)?{_VEHICLE}?(?:trip(?:dist|distance|meter)?|mileage)",
        f"{_VEHICLE}?(?:distance|dist|strecke)(?:travell?ed|driven)?|(?=km$|miles$)",
        f"(?:sensor)?{_VEHICLE}?(?:odo|odometer|(?:total|cumulative)(?:dist|distance|mile|mileage)|kilometerstand)",
    ),
    # One series cell's voltage. The group is the cell's number.
    "cells": (r"(?:(?:cell|zelle|c)(?:voltage|volt|v)?a?|(?:voltage|volt|v|u)(?:cell|c)?)(\d{1,3})(?:voltage|volt)?",),
}
AMBIENT_RANK = len(LABELS["temperature"]) - 1
# Labels whose unit is their makers' habit: ArduPilot's and VESC Tool's.
IMPLIED_UNITS = {r"gps\d?spd|vfrhudgroundspeed|gnssgvel": "ms", "kmh(?:vesc|gnss)": "kmh", "tripvescabs": "m"}
CYCLE_ANALYST = ["ah", "v", "a", "s", "d"]  # its first columns, of which the last two are the speed and the distance

# Words of a state column, squashed. Discharge is tried first: most of its spellings hold a spelling of charge.
_AS_IT_FLOWS = (
    r"^(?!not?[cd]|.*(?:abled|allow|protect|over|fault|alarm|charg.*discharg|discharg.*charg))"  # no switch's
)
DISCHARGING = (
    rf"{_AS_IT_FLOWS}(?:(?:d|d(?:cc|cv|cccv|cp|cr|rate)|(?:cc|cv|cp|cr|rate)d|dch|dis|dsc)$"
    r"|.*(?:di?sch|dchg|dchrg|dsg|d[eé]charg|descarg|scaric|[eo]ntlad|urladd|разряд|放电|放電))"
)
CHARGING = (
    rf"{_AS_IT_FLOWS}(?:(?:c|c(?:cc|cv|cccv|cp|rate)|(?:cc|cv|cccv|cp|rate)c|cha?|bulk|absorption|float)$|lad(?:en|ung)"
    r"|.*(?:charg|chg|chrg|carga|carica|[ao][up]f?lad|заряд|充电|充電))"
)
RESTING = r"^r$|rest|^pau|idle|ocv|standby|搁置|静置"
MOST_STATES = 8  # a column with more, in words that are not known, says something else

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
TOTALS = re.compile(r"(?i)^\W*(?:grand )?(?:totals?|sum|summe|gesamt|average|mean)\b")

# The Battery Data Format fixes what these mean, so they are taken as they stand.
STANDARD_COUNTER = "netcapacityah"
STANDARD_CURRENT = re.compile(r"(?i)Current / A|current_ampere")
OWN_ESTIMATES = {"usableenergywh", "energyusablewh"}  # beside these, the SOC is wattleft's own
STANDARD_TEMPERATURE = re.compile(r"(?:ambient|surface)?temperature(?:t\d)?(?:degc|celsius)")

# Exports that have no header, by vendor: a pattern for a row's fields, joined by commas, and the labels.
HEADLESS = {
    "Bitrode": (
        r"(?i)(?:no|yes)(?:,[^,]+){12},(?:rest|chrg|dchg)\b",
        "Exclude,Total Time (s),Cycle,Loop 1,Loop 2,Loop 3,Step,Step Time (s),Current (A),Voltage (V),Power (W),"
        "Capacity (Ah),Energy (Wh),Mode,Flag,Comment",
    ),
}

# Novonix keeps abandoned attempts in the file, each under this line. The last one is the test.
ATTEMPT_MARK = "[data]"

# Formats that only their vendor's software reads, by their first bytes.
CLOSED_FORMATS = {
    b"\x00\x01\x00\x00Standard Jet": "an Arbin database. Export it as CSV or xlsx",
    b"SQLite format 3": "a database. Export the test as CSV",
    b"MATLAB ": "a MATLAB file. Save the table as CSV",
    b"\x89HDF": "an HDF5 file. Save the table as CSV or Parquet",
    b"%PDF": "a PDF. Export the test as CSV",
}
