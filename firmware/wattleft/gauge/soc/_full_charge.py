"""When the pack is full: a charger has held it at the top, and the current has tapered."""

from wattleft._shim import Bytes, part
from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import clamp
from wattleft.gauge._record import kept
from wattleft.gauge._units import WHOLE, Soc, Volts
from wattleft.gauge.model._circuit import RC_2_MIN, RC_16_S
from wattleft.gauge.model._model import Model


@part
class FullCharge:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.soc: Soc = 0  # at which the last charge ended; 0 until there has been a reading
        self.is_reached = False
        # Over this, a charger is holding the cell. An LFP cell is full far below its highest voltage.
        brim = model.tables.ocv(WHOLE - tuning.SLEPT_SOC // 2) + 2 * tuning.END_MARGIN
        self.top: Volts = min(model.v_max - tuning.END_MARGIN, brim)
        self._held_ms = 0

    @property
    def is_brimming(self) -> bool:
        """Whether the voltage has left its plateau for the steep top, which no gentle current alone can make it do."""
        model, is_gentle = self._model, self._model.rate(RC_16_S) < tuning.GENTLE
        return model.is_flat and is_gentle and model.highest > model.tables.ocv(WHOLE - tuning.NEAR_FULL)

    def watch(self, dt_ms: int) -> None:
        model = self._model
        is_at_top = model.highest > self.top
        if not (is_at_top or self._held_ms):
            return
        has_tapered = -tuning.IDLE < model.rate(RC_2_MIN) < tuning.TAPER and model.rate(RC_16_S) < 2 * tuning.TAPER
        is_held = is_at_top and has_tapered
        # A charger may hover about the top, so spells below it only count down.
        self._held_ms = clamp(self._held_ms + (dt_ms if is_held else -dt_ms // 4), 0, 2 * tuning.HOLD_MS)
        if is_held and self._held_ms >= tuning.HOLD_MS and not self.is_reached:
            self.soc, self.is_reached = model.tables.full_soc(model.temperature_dc), True
        elif not self._held_ms or model.rate(RC_16_S) < -tuning.TRICKLE:
            self._held_ms, self.is_reached = 0, False

    def wake(self) -> None:
        """At a first boot, the last charge is taken to have ended at the present temperature."""
        self.soc = self.soc or self._model.tables.full_soc(self._model.temperature_dc)
        self._held_ms, self.is_reached = 0, False

    def keep(self, record: Bytes) -> None:
        self.soc, self._held_ms = kept(record, self.soc), kept(record, self._held_ms, 3)
        self.is_reached = kept(record, self.is_reached, 1) > 0
