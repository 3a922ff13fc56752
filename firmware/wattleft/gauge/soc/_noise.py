"""How far the model's voltage is trusted. Each error is a deviation, for the model as of its last `voltage`."""

from wattleft.gauge import _tuning as tuning
from wattleft.gauge._fixed import approach, clamp, coarse, fine, hypot, of, times
from wattleft.gauge._units import ONE, UNITY, WHOLE, FineCharge, Ratio, Share, Soc, Volts
from wattleft.gauge.model._circuit import RC_2_MIN, RC_17_MIN
from wattleft.gauge.model._model import Model


def along(slope: Volts, soc: Soc) -> Volts:
    """What a change of SOC comes to, on this slope of the OCV."""
    return times(slope, fine(clamp(soc, -WHOLE, WHOLE)))


def _cold(model: Model) -> Ratio:
    return UNITY + max(tuning.COOL_DC - model.temperature_dc, 0) * tuning.COLD_ERROR // tuning.COOL_DC


def _in_charge(model: Model, error: Volts) -> Volts:
    return of(UNITY + tuning.CHARGE_ERROR, error) if model.rate(RC_2_MIN) > tuning.LOADED else error


def measurement_noise(model: Model, slope: Volts) -> Volts:
    """sqrt(R): the fit's error, and the part of the model's that comes and goes with the load."""
    by_drop = of(_cold(model), of(tuning.DROP_NOISE, abs(model.circuit.drop)))
    by_shift = along(slope, of(tuning.SHIFT_NOISE, abs(model.circuit.shift)) + tuning.SOC_NOISE)
    return _in_charge(model, hypot(hypot(by_drop, by_shift), model.fit_error + tuning.VOLTAGE_NOISE))


def bias_deviation(model: Model, slope: Volts, fade: Soc) -> Volts:
    """The part of the model's error that changes slowly."""
    by_cell = of(_cold(model), tuning.BIAS_AT_REST) + along(tuning.BIAS_OF_FADE, max(fade, 0))
    by_hysteresis = of(tuning.BIAS_OF_HYSTERESIS, model.circuit.hysteresis)
    return hypot(_in_charge(model, hypot(by_cell, by_hysteresis)), along(slope, model.curve_error) + model.level_error)


def lasting_bias(model: Model, flowed: FineCharge, time_ms: int) -> Share:
    """exp(-flowed / BIAS_SOC - time / BIAS_MS). A cell at rest, or a borrowed curve, errs alike hour after hour."""
    if abs(model.rate(RC_17_MIN)) < tuning.IDLE or model.curve_error > model.soc_error:
        time_ms //= tuning.BIAS_REST
    return ONE - approach(coarse(flowed) * (tuning.BIAS_MS // tuning.BIAS_SOC) + time_ms, tuning.BIAS_MS)


def widest_residual(model: Model) -> Volts:
    """How far a sound cell at rest can be from the model's voltage, with its hysteresis and its age unknown."""
    return tuning.FAR_VOLTS + tuning.SIGMAS * model.ocv_error + model.circuit.hysteresis
