"""What every stage of the gauge knows: the profile, the present load, and the last good readings."""

from wattleft._shim import Anything, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import hypot, of
from wattleft.gauge._units import MV, WHOLE, Rate, Ratio, Soc, Volts
from wattleft.gauge.model._branches import Branches
from wattleft.gauge.model._circuit import Circuit
from wattleft.gauge.model._tables import Tables


@part
class Model:
    def __init__(self, cell: Anything, series: int, parallel: int) -> None:
        self.tables = Tables(cell._MODEL)
        self.circuit = Circuit(self.tables)  # as of the last `voltage`
        self.branches = Branches()
        self.series, self.capacity_mah = series, cell.CAPACITY_MAH * parallel
        self.energy_mwh: int = cell._ENERGY_MWH * parallel * series
        self.v_min: Volts = cell.V_MIN_MV * MV
        self.v_max: Volts = cell.V_MAX_MV * MV
        self.nominal: Volts = cell._NOMINAL_MV * MV
        self.rated_loss: Volts = cell._RATED_LOSS_MV * MV  # at C/3 and 25 degC
        self.fit_error: Volts = cell._ERROR
        # What the fit's evidence left open, as deviations. After a laboratory's tests they are 0.
        stated = getattr(cell, "_UNCERTAINTY", (0, 0, 0, 0))
        self.curve_error: Soc = stated[0]  # of a curve that is borrowed from a typical cell, along the SOC
        self.ocv_error: Volts = stated[1]  # what that comes to, in the middle of the curve
        self.fade_error: Soc = stated[2] // 2  # of the capacity
        self.growth_error: int = stated[3]  # of the resistance, in counts of GROWTH
        # No number of readings averages away the fit's error at rest, or the sensor's. Over the OCV's mean slope, they
        # are an error of SOC. A fit error that is larger still is a borrowed curve's, which the filter allows for.
        own = min(self.fit_error, tuning.SAME_VOLTS // tuning.SIGMAS)
        error = hypot(own, tuning.VOLTAGE_ERROR)
        slope = max(self.tables.slope(WHOLE // 2, WHOLE // 2), tuning.SLOPED)
        self.soc_error: Soc = of(tuning.LASTING_ERROR, error) * WHOLE // slope
        # Where a borrowed curve is mostly flat, an error along the SOC comes to nothing. Its level errs too.
        self.is_flat = self.tables.slope(WHOLE // 2, WHOLE // 4) < tuning.SLOPED
        self.level_error: Volts = 2 * (self.fit_error - own) if self.is_flat else 0
        self.lowest = self.highest = self.mean = 0  # the cells' voltages, as Volts
        self.temperature_dc = 250

    def note_readings(self, lowest: Volts, highest: Volts, mean: Volts, temperature_dc: int) -> None:
        self.lowest, self.highest, self.mean = lowest, highest, mean
        self.temperature_dc = temperature_dc

    def rate(self, branch: int) -> Rate:
        return self.branches.load.rates[branch]

    def voltage(self, soc: Soc, r: Ratio, contact: Volts) -> Volts:
        """Of such a cell, under the present load."""
        self.circuit.look_up(soc, self.temperature_dc)
        return self.circuit.voltage(self.branches.load, soc, r, contact)

    def soc_for(self, residual: Volts) -> Soc:
        """The model turned round: the SOC at which the last `voltage` would have been higher by `residual`."""
        return self.tables.soc_at(self.circuit.surface_ocv + residual) - self.circuit.shift
