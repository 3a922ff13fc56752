"""A BQ76952's commands, and the bits of their answers."""

from wattleft._shim import const

# Direct commands
SAFETY = const(0x02)  # alert and status A, B and C in turn
BATTERY_STATUS = const(0x12)
CELLS = const(0x14)
STACK = const(0x34)
LD_PIN = const(0x38)
CC2 = const(0x3A)  # the current of the last 3 ms
ALARMS = const(0x62)  # each stays set until a 1 is written to it
FET_STATUS = const(0x7F)
CONFIGURING = const(0x0001)  # battery status
MAY_SLEEP = const(0x0004)
WAS_RESET = const(0x0008)
PERMANENT_FAIL = const(0x1000)
SHUTTING_DOWN = const(0x2000)
SCANNED = const(0x0002)  # alarms: a scan of the voltages has ended
CHARGE_FETS = const(0x03)  # FET status
DISCHARGE_FET = const(0x04)
PREDISCHARGE_FET = const(0x08)

# Subcommands
SHUTDOWN = const(0x0010)
RESET = const(0x0012)
TOGGLE_FET_ENABLE = const(0x0022)
MANUFACTURING_STATUS = const(0x0057)
MEANS = const(0x0075)
BALANCE = const(0x0083)
BEGIN_CONFIG = const(0x0090)
END_CONFIG = const(0x0092)
ALL_FETS_ON = const(0x0096)
FET_CONTROL = const(0x0097)
FORBID_SLEEP = const(0x009A)
FET_ENABLED = const(0x10)
CC1 = const(22)  # in MEANS: the current of the last 250 ms, which hold whole periods of both 100 and 120 Hz
DISCHARGE_OFF = const(0x03)  # in FET_CONTROL, whose order and polarity are not FET_STATUS's
CHARGE_OFF = const(0x0C)
BOTH_OFF = const(0x0F)

FULL_SCAN_MS = const(250)
