"""Takes a cell through a power profile, with a voltage model in place of the cell."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from socft.errors import ModelError
from socft.logs.run import Array, Run

if TYPE_CHECKING:
    from socft.voltage.networks.base import VoltageNetwork

HIGHEST_V = 4.5
# Power over voltage has no limit as a cell collapses, so the voltage is held a little below its cut-off.
FLOOR_SHARE = 0.9
SETTLED_V = 2e-4
MOST_PASSES = 200
STEADY_W_PER_AH = 1.8  # about C/2
STEADY_ROWS = 12_000


@dataclass(frozen=True)
class Cell:
    """A voltage model, where it starts and where it must stop."""

    network: "VoltageNetwork"
    capacity_Ah: float
    initial_soc: float
    cutoff_soc: float
    cutoff_V: float

    def discharge(self, time_s: Array, power_W: Array, temperature_C: Array) -> Run:
        """The rows up to the first that reaches a cut-off, or all of them. Positive power charges.

        A model of current needs I = P / V before it can give V. Each pass over the whole profile takes the
        current from the last pass's voltage, which is far quicker than stepping row by row. Starting from
        above, it settles on the higher of the two voltages that give a power, as a real cell does.
        """
        step_s = np.diff(time_s, prepend=time_s[0])
        voltage_V = np.full(len(time_s), HIGHEST_V)
        for _ in range(MOST_PASSES):
            run = self._run(time_s, power_W, temperature_C, voltage_V)
            answer_V = self.network.simulate(self._signals(run, power_W), step_s).value
            if not np.isfinite(answer_V).all():
                break
            answer_V = answer_V.clip(min=FLOOR_SHARE * self.cutoff_V)
            run = self._until_cutoff(self._run(time_s, power_W, temperature_C, answer_V))
            if np.abs(answer_V - voltage_V)[: len(run)].max() < SETTLED_V:
                return run
            voltage_V = answer_V
        raise ModelError(
            "The model's voltage does not settle under this load. Adapt it on runs more like it."
        )

    def steady_energy_Wh(self, temperature_C: float) -> float:
        """What a steady discharge of about C/2 gives before a cut-off."""
        power_W = np.full(STEADY_ROWS, -STEADY_W_PER_AH * self.capacity_Ah)
        run = self.discharge(
            np.arange(STEADY_ROWS, dtype=float), power_W, np.full(STEADY_ROWS, temperature_C)
        )
        return float(-power_W[0] * run.time_s[-1] / 3600)

    def soc(self, run: Run) -> Array:
        return self.initial_soc + run.charged_Ah() / self.capacity_Ah

    def _run(self, time_s: Array, power_W: Array, temperature_C: Array, voltage_V: Array) -> Run:
        return Run("the drive", time_s, voltage_V, power_W / voltage_V, temperature_C, self.capacity_Ah)

    def _signals(self, run: Run, power_W: Array) -> Array:
        if self.network.inputs == "current":
            return np.column_stack([self.soc(run), run.c_rate, run.temperature_C])
        return np.column_stack(
            [np.full(len(run), self.initial_soc), power_W / self.capacity_Ah, run.temperature_C]
        )

    def _until_cutoff(self, run: Run) -> Run:
        spent = (self.soc(run) <= self.cutoff_soc) | (run.voltage_V <= self.cutoff_V)
        return run.rows(slice(spent.argmax() + 1)) if spent.any() else run
