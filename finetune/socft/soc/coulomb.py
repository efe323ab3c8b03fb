"""The simplest BMS method: look the SOC up from the first voltage, then count charge."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from socft.logs.run import GAP_S, Array, Run

KNOTS = 21


@dataclass(frozen=True)
class LookUp:
    """An open-circuit curve, and one resistance for each temperature that was tested."""

    soc: Array
    open_circuit_V: Array
    temperature_C: Array
    drop_V_per_C: Array

    def __call__(self, run: Run) -> Array:
        drop_V = run.c_rate * np.interp(run.temperature_C, self.temperature_C, self.drop_V_per_C)
        looked_up = np.interp(run.voltage_V - drop_V, self.open_circuit_V, self.soc)
        counted = run.charged_Ah() / run.capacity_Ah
        woke = np.maximum.accumulate(np.where(run.step_s > GAP_S, np.arange(len(run)), 0))
        return np.clip(looked_up[woke] + counted - counted[woke], 0, 1)


def fit_look_up(runs: Sequence[Run]) -> LookUp:
    """Least squares of voltage on SOC and current."""
    columns = [
        np.stack([run.soc, run.voltage_V, run.c_rate, run.temperature_C])[:, run.usable]
        for run in runs
        if run.soc is not None
    ]
    rows = np.concatenate(columns, axis=1)
    soc, voltage_V, c_rate, temperature_C = rows[:, :: 1 + rows.shape[1] // 20_000]
    knots = np.unique(np.quantile(soc, np.linspace(0, 1, KNOTS)))
    temperatures = np.unique([10 * round(float(np.median(part[3])) / 10) for part in columns if part.size])
    design = np.c_[_hats(soc, knots), _hats(temperature_C, temperatures) * c_rate[:, None]]
    fitted = np.linalg.lstsq(design, voltage_V, rcond=1e-6)[0]
    rising_V = np.maximum.accumulate(fitted[: len(knots)]) + 1e-6 * knots
    return LookUp(knots, rising_V, temperatures, np.maximum(fitted[len(knots) :], 0))


def _hats(values: Array, knots: Array) -> Array:
    return np.stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))], axis=1)
