"""What the voltage networks share: the two forms of input, as one position and one load.

With `inputs="current"` the position is the SOC and the load is the C-rate. With `inputs="power"` they are the
energy held and the power, each divided by the capacity at a nominal voltage, so the same layers suit both.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor

from socft.errors import ModelError
from socft.learning.network import Estimate, Stateful
from socft.logs.run import GAP_S, Array, Run
from socft.voltage.task import INPUTS, signals

NOMINAL_V = 3.6
SLOPE_STIFFNESS = 1e-3
# Whether it has started, the SOC that it was last told, and the energy counted since.
COUNTER_SIZE = 3


class VoltageNetwork(Stateful):
    """Subclasses see [..., 3] as position, load and temperature, and keep `memory_size` numbers."""

    task = "voltage"
    memory_size: int
    voltage_line: Tensor

    def __init__(self, inputs: str, **sizes: Any) -> None:
        super().__init__(inputs=inputs, **sizes)
        if inputs not in INPUTS:
            raise ModelError(f"A voltage network's inputs are {' or '.join(INPUTS)}, not '{inputs}'.")
        self.inputs = inputs
        # The usual voltage when full, and its fall to empty: enough to turn a starting SOC into energy.
        self.register_buffer("voltage_line", torch.tensor([NOMINAL_V, 0.0]))

    def respond(self, drive: Array, step_s: Array) -> tuple[Tensor, Tensor]:
        """The voltage and its spread at every row, from rest."""
        raise NotImplementedError

    def advance(self, memory: Tensor, step_s: Tensor, drive: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`respond` for one more row, and the next memory. `step_s` is [cells, 1]."""
        raise NotImplementedError

    def estimate(self, run: Run) -> Estimate:
        return self.simulate(signals(run, self.inputs), run.step_s)

    @torch.no_grad()
    def simulate(self, given: Array, step_s: Array) -> Estimate:
        """`estimate` for the signals that `step` takes, so that no measured voltage is needed."""
        voltage_V, spread_V = self.respond(self._drive(given, step_s, self.voltage_line.numpy()), step_s)
        return Estimate(voltage_V.double().numpy(), spread_V.double().numpy())

    def training_drives(self, runs: Iterable[Run]) -> Iterator[tuple[Run, Array]]:
        """Each run that can be learnt from, with its drive. The last cell's voltage line is kept."""
        labelled = (run for run in runs if run.soc is not None and run.usable.any())
        for _, group in groupby(labelled, lambda run: run.cell):
            cell = list(group)
            if self.inputs == "power":
                self.voltage_line.copy_(torch.tensor(_voltage_line(cell)))
            for run in cell:
                yield run, self._drive(signals(run, self.inputs), run.step_s, self.voltage_line.numpy())

    def _drive(self, given: Array, step_s: Array, line: Array) -> Array:
        if self.inputs == "current":
            return given
        soc, load = given[:, 0], given[:, 1] / NOMINAL_V
        counted = np.cumsum(np.where(step_s <= GAP_S, load * step_s, 0.0)) / 3600
        told = np.maximum.accumulate(np.where(np.diff(soc, prepend=np.inf) != 0, np.arange(len(soc)), 0))
        return np.column_stack([_energy(soc, line) + counted - counted[told], load, given[:, 2]])

    @property
    def state_size(self) -> int:
        return COUNTER_SIZE + self.memory_size

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """`signals` is [cells, 3], as `socft.voltage.task.signals` gives them."""
        started, told, counted = state[:, :1], state[:, 1:2], state[:, 2:COUNTER_SIZE]
        soc, load, temperature_C = signals[:, :1], signals[:, 1:2], signals[:, 2:]
        step_s, drive = step_s[:, None] * started, signals
        if self.inputs == "power":
            load = load / NOMINAL_V
            counted = (counted + load * step_s * (step_s <= GAP_S) / 3600) * (soc == told)
            drive = torch.cat([_energy(soc, self.voltage_line) + counted, load, temperature_C], dim=1)
        voltage_V, spread_V, memory = self.advance(state[:, COUNTER_SIZE:], step_s, drive)
        return voltage_V, spread_V, torch.cat([torch.ones_like(started), soc, counted, memory], dim=1)


def _energy(soc: Any, line: Any) -> Any:
    """One less the energy that a discharge from full to `soc` usually gives."""
    return 1 - (1 - soc) * (line[0] - line[1] * (1 - soc) / 2) / NOMINAL_V


def _voltage_line(runs: Sequence[Run]) -> list[float]:
    """A straight line through voltage against depth of discharge, weighted by the charge that passed."""
    rows = np.concatenate(
        [
            np.column_stack([1 - run.soc, run.voltage_V, np.abs(run.c_rate) * run.step_s + 1e-9])[run.usable]
            for run in runs
            if run.soc is not None
        ]
    )
    depth, voltage_V, weight = rows.T
    mean_depth, mean_V = np.average(rows[:, :2], axis=0, weights=weight)
    variance = np.average((depth - mean_depth) ** 2, weights=weight) + SLOPE_STIFFNESS
    fall_V = np.average((depth - mean_depth) * (mean_V - voltage_V), weights=weight) / variance
    return [float(mean_V + fall_V * mean_depth), float(fall_V)]
