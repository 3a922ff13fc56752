"""Run a cycler's steps on a cell in PyBaMM's Doyle-Fuller-Newman model."""

from typing import Any

import numpy as np

from wattleft_tools.fitting.physics.library import load_pybamm

_AT_CUTOFF_V = 0.001
_SAME_INSTANT_S = 0.01


class Cycler:
    """`values` are PyBaMM's `ParameterValues`, and `options` those of its model. As there, positive discharges."""

    def __init__(self, values: Any, options: dict[str, Any]) -> None:
        self._pybamm, self._values = load_pybamm(), values
        self._model = self._pybamm.lithium_ion.DFN(options)
        self.v_min, self.v_max = values["Lower voltage cut-off [V]"], values["Upper voltage cut-off [V]"]

    def steady(self, rate_c: float, seconds: int, period_s: int) -> Any:
        """A step of constant current, which a discharge leaves at the cut-off."""
        limit = f"{self.v_min} V" if rate_c > 0 else None
        return self._pybamm.step.c_rate(rate_c, duration=seconds, termination=limit, period=period_s)

    def run(self, cycles: list[tuple[Any, ...]], period_s: int = 2) -> Any:
        """From full."""
        pybamm = self._pybamm
        simulation = pybamm.Simulation(
            self._model,
            parameter_values=self._values,
            experiment=pybamm.Experiment(cycles, period=period_s),
            experiment_model_mode="unified",
            solver=pybamm.IDAKLUSolver(options={"silence_sundials_errors": True}),
        )
        return simulation.solve(initial_soc=1.0, calc_esoh=False)

    def characterise(self) -> dict[str, Any]:
        """The tests that a laboratory would run for a profile, by name. The slowest is first."""
        step = self.steady
        pulses = (step(0, 900, 10), step(2, 20, 1), step(0, 120, 2), step(1, 240, 2), step(0, 120, 2), step(-1, 10, 1))
        return {
            "C/20 discharge": self.run([(step(0, 60, 60), step(0.05, 180_000, 60))]),
            "1C discharge": self.run([(step(0, 60, 60), step(1, 9000, 5))]),
            "pulses": self.run([pulses] * 16),
        }

    def rows(self, solution: Any) -> np.ndarray:
        """Time, voltage, charging current, temperature and Ah drawn, up to the first touch of the cut-off."""
        names = ("Time [s]", "Voltage [V]", "Current [A]", "Volume-averaged cell temperature [C]")
        rows = np.column_stack([solution[name].entries for name in (*names, "Discharge capacity [A.h]")])
        rows[:, 2] = 0 - rows[:, 2].round(9)
        if len(empty := np.flatnonzero(rows[:, 1] < self.v_min + _AT_CUTOFF_V)):
            rows = rows[: empty[0] + 1]
        # Each step opens with the instant that closed the last.
        return rows[np.diff(rows[:, 0], prepend=-1) > _SAME_INSTANT_S]
