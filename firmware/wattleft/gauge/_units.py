"""The gauge's number formats, and the physical units of its tuning table. Qn means that 1 is held as 2^n.

Current and charge are scaled by the profile's capacity, so one set of formats serves every size of cell.
They hold a voltage of 5.5 V, a current of 30C, and a resistance that drops 2 V at 1C, or 1 V for a contact.
"""

from wattleft._shim import const

Share = int  # Q28: a fraction from -1 to 1
Ratio = int  # Q10
Soc = int  # Q16 of one cell's own capacity
Charge = int  # Q16 of the profile's capacity
FineCharge = int  # the same in Q28, as it is counted
Capacity = int  # Q13 of the profile's
Rate = int  # a current in C, Q10; positive charges
FineRate = int  # the same in Q24, as it is counted
Volts = int  # 1/16 mV. A resistance is the Volts across it at 1C
Energy = int  # Q20 of the profile's energy, for the average cell of the pack

ONE = const(1 << 28)  # as a Share or a FineCharge
WHOLE = const(1 << 16)  # as a Soc or a Charge
UNITY = const(1 << 10)  # as a Ratio or a Rate
AS_RATED = const(1 << 13)  # as a Capacity
FINE = const(1 << 14)  # counts of FineRate in one of Rate
MV = const(16)  # as Volts
CHARGE_MS = const(3_600_000 // (WHOLE // UNITY))  # in which one count of Rate moves one of Charge


def percent(value: float) -> Ratio:
    return round(value * UNITY / 100)


def points(value: float) -> Soc:
    return round(value * WHOLE / 100)


def percent_of_rated(value: float) -> Capacity:
    return round(value * AS_RATED / 100)


def millivolts(value: float) -> Volts:
    return round(value * MV)


def c_rate(value: float) -> Rate:
    return round(value * UNITY)


def fine_c_rate(value: float) -> FineRate:
    return round(value * UNITY * FINE)
