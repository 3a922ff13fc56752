"""The states of the BMS, and what each allows. docs/reference/protection.md draws them."""

from wattleft._shim import const

# Telemetry sends these numbers, so they never change.
OFF = const(0)
PRECHARGE = const(1)
RUNNING = const(2)
ONE_WAY = const(3)
RECOVERING = const(4)
LATCHED = const(5)
SHUT_DOWN = const(6)
PARKED = const(7)
STATE_NAMES = (
    "off", "precharge", "running", "one way blocked", "recovering a deep discharge", "latched", "shut down", "parked",
)  # fmt: skip

# What a pass finds
ABANDONED = const(1)  # the pack is empty, and no charger has come
HAS_LATCH = const(2)
NO_CHARGE = const(4)  # a trip stops it
NO_DISCHARGE = const(8)
DEEP = const(16)  # a cell is below its range, and may only be trickled
PRECHARGING = const(32)  # the discharge switch has not closed yet: it waits for the terminals to come up
KEY_OFF = const(64)

# The first row whose findings all hold gives the state.
# fmt: off
_STATES = (
    # findings                    state       may charge, may discharge
    (ABANDONED,                   SHUT_DOWN,  False,      False),
    (HAS_LATCH,                   LATCHED,    False,      False),
    (KEY_OFF | NO_CHARGE,         PARKED,     False,      False),
    (KEY_OFF,                     PARKED,     True,       False),
    (NO_CHARGE | NO_DISCHARGE,    OFF,        False,      False),
    (DEEP | NO_DISCHARGE,         RECOVERING, True,       False),
    (NO_DISCHARGE,                ONE_WAY,    True,       False),
    (PRECHARGING | NO_CHARGE,     PRECHARGE,  False,      True),
    (PRECHARGING,                 PRECHARGE,  True,       True),
    (NO_CHARGE,                   ONE_WAY,    False,      True),
    (DEEP,                        RECOVERING, True,       True),
    (0,                           RUNNING,    True,       True),
)
# fmt: on


def state_for(findings: int) -> tuple:
    """The row of the table."""
    if not findings:
        return _STATES[-1]
    for row in _STATES:
        if findings & row[0] == row[0]:
            break
    return row
