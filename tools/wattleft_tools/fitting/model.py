"""The cell model in floats, with its derivatives. Currents are C-rates, so resistances are volts per C.

V = OCV(surface) + M side + R0 I + A asinh(Rct I / A) + sum(Rk Ik),  surface = SOC + sum(Dk Ik)
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from wattleft_tools.profile import OCV_SOC, TABLE_C, TABLE_SOC

HYSTERESIS, OHMIC, TRANSFER, BRANCH = range(4)
TABLES, SHIFTS = 7, 3


@dataclass(frozen=True)
class Rows:
    """The model's inputs, but for SOC."""

    rate_c: np.ndarray
    lagged_c: np.ndarray
    side: np.ndarray
    temperature_c: np.ndarray


@dataclass(frozen=True)
class Model:
    """All but the OCV are logarithms: they stay positive, and are nearly straight over temperature."""

    ocv_v: np.ndarray
    tables: np.ndarray  # [table, temperature, SOC]
    shifts: np.ndarray  # [branch, temperature]: SOC per C
    bend: np.ndarray  # A, alone in its array

    def flat(self) -> np.ndarray:
        return np.concatenate([getattr(self, field.name).ravel() for field in fields(self)])

    @staticmethod
    def of(flat: np.ndarray) -> "Model":
        ends = np.cumsum([len(OCV_SOC), TABLES * len(TABLE_C) * len(TABLE_SOC), SHIFTS * len(TABLE_C), 1])
        ocv_v, tables, shifts, bend, _ = np.split(flat, ends)
        return Model(ocv_v, tables.reshape(TABLES, len(TABLE_C), -1), shifts.reshape(SHIFTS, -1), bend)


SIZE = len(OCV_SOC) + (TABLES * len(TABLE_SOC) + SHIFTS) * len(TABLE_C) + 1
INDEX = Model.of(np.arange(SIZE))  # where each parameter is in the flat vector


def _locate(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    position = np.interp(values, axis, np.arange(len(axis)))
    node = np.minimum(position.astype(int), len(axis) - 2)
    return node, position - node


class Response:
    """The model's voltage for some rows, and what is needed to differentiate it."""

    def __init__(self, model: Model, soc: np.ndarray, rows: Rows) -> None:
        self._model, self._rows = model, rows
        self._warm, self._warmer = warm, warmer = _locate(TABLE_C, rows.temperature_c)
        shifts = np.exp(model.shifts[:, warm] * (1 - warmer) + model.shifts[:, warm + 1] * warmer)
        self._moves = shifts * rows.lagged_c.T[1:]
        self.surface = soc + self._moves.sum(axis=0)
        self._node, self._part = _locate(OCV_SOC, self.surface)
        self.slope_v = np.diff(model.ocv_v)[self._node] * 128
        beyond = self.surface - self.surface.clip(OCV_SOC[0], OCV_SOC[-1])
        surface_v = np.interp(self.surface, OCV_SOC, model.ocv_v) + self.slope_v * beyond

        column, fuller = _locate(TABLE_SOC, soc)
        self._corners = [(warm + t, column + s) for t in (0, 1) for s in (0, 1)]
        self._shares = [t * s for t in (1 - warmer, warmer) for s in (1 - fuller, fuller)]
        logs = [model.tables[:, t, s] for t, s in self._corners]
        values = np.exp(sum(log * share for log, share in zip(logs, self._shares, strict=True)))
        inside = (soc > 0) & (soc < 1)
        rise = (logs[1] - logs[0]) * (1 - warmer) + (logs[3] - logs[2]) * warmer
        self._log_slopes = rise * (inside / np.diff(TABLE_SOC)[column])

        terms = values * np.vstack([rows.side, rows.rate_c, rows.rate_c, rows.lagged_c.T])
        bend_v = np.exp(model.bend[0])
        ratio = terms[TRANSFER] / bend_v
        self._by_log = terms.copy()
        self._by_log[TRANSFER] /= np.hypot(1, ratio)
        terms[TRANSFER] = bend_v * np.arcsinh(ratio)
        self._by_bend = terms[TRANSFER] - self._by_log[TRANSFER]
        self.volts = surface_v + terms.sum(axis=0)
        self.drop_v = terms[OHMIC:].sum(axis=0)

    @property
    def by_soc(self) -> np.ndarray:
        return self.slope_v + (self._by_log * self._log_slopes).sum(axis=0)

    def jacobian(self) -> sparse.csr_array:
        """The voltage of each row by each parameter of the model."""
        columns = [self._node, self._node + 1, np.full_like(self._node, INDEX.bend[0])]
        values = [1 - self._part, self._part, self._by_bend]
        for (t, s), share in zip(self._corners, self._shares, strict=True):
            columns.extend(INDEX.tables[:, t, s])
            values.extend(self._by_log * share)
        for t, share in ((self._warm, 1 - self._warmer), (self._warm + 1, self._warmer)):
            columns.extend(INDEX.shifts[:, t])
            values.extend(self._moves * (self.slope_v * share))
        starts = np.arange(len(self.volts) + 1) * len(columns)
        entries = np.column_stack(values).ravel(), np.column_stack(columns).ravel(), starts
        return sparse.csr_array(entries, shape=(len(self.volts), SIZE))
