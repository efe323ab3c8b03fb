"""The published voltage models: Vidal's (2020) LSTM-10 and GRU-12, and with `inputs="power"` Khanum's (2021).

Each row is one update, whatever its length, so they suit logs at the rate that they were trained on.
"""

from collections.abc import Iterable
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import smooth_l1_loss

from socft.errors import LogError
from socft.learning.network import Batch, Sampler
from socft.learning.recurrent_step import recurrent_state_size, recurrent_step
from socft.learning.scaling import Scale
from socft.logs.run import Array, Run
from socft.voltage.networks.base import NOMINAL_V, VoltageNetwork

CROP_ROWS = 128
OUTPUT_SPAN_V = 0.5
QUADRATIC_BELOW_V = 0.05
# These networks do not know their own error, so calibration gives all rows one width.
SPREAD_V = 0.01


class VoltageLstm(VoltageNetwork):
    batch_size = 32
    learning_rate = 2e-2
    adapt_learning_rate = 5e-3
    size_choices: ClassVar = {"units": (6, 10, 12, 16, 24)}
    layer_type: ClassVar[type[nn.LSTM] | type[nn.GRU]] = nn.LSTM

    def __init__(self, inputs: str = "current", units: int = 10) -> None:
        super().__init__(inputs, units=units)
        self.scale = Scale(centre=(0.5, 0.0, 25.0), span=(0.25, 0.5, 15.0))
        self.layer = self.layer_type(3, units, batch_first=True)
        self.head = nn.Linear(units, 1)
        self.memory_size = recurrent_state_size(self.layer)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return {"features": list(self.layer.parameters()), "head": list(self.head.parameters())}

    def forward(self, drives: Tensor) -> Tensor:
        return self._voltage_V(self.layer(self.scale(drives))[0])

    def _voltage_V(self, hidden: Tensor) -> Tensor:
        return NOMINAL_V + OUTPUT_SPAN_V * self.head(hidden)[..., 0]

    def loss(self, batch: Batch) -> Tensor:
        scored = batch["scored"]
        return 10 * smooth_l1_loss(
            self(batch["drive"])[scored], batch["voltage_V"][scored], beta=QUADRATIC_BELOW_V
        )

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        """Crops around usable rows, each from a zero state."""
        parts = [
            np.column_stack([drive, run.voltage_V, run.usable]).astype(np.float32)
            for run, drive in self.training_drives(runs)
        ]
        if not parts:
            raise LogError("No row with a known SOC is left to train on. Pass a longer log, or another.")
        rows, bounds = np.concatenate(parts), np.cumsum([0, *map(len, parts)])
        usable = np.flatnonzero(rows[:, 4])
        if learn:
            self.scale.learn(rows[usable, :3])

        def draw(rng: np.random.Generator) -> Batch:
            anchors = rng.choice(usable, batch_size)
            run = np.searchsorted(bounds, anchors, side="right")
            starts = np.maximum(anchors - rng.integers(CROP_ROWS, size=batch_size), bounds[run - 1])
            positions = starts[:, None] + np.arange(CROP_ROWS)
            crops = torch.from_numpy(rows.take(positions, axis=0, mode="clip"))
            scored = (crops[..., 4] > 0) & torch.from_numpy(positions < bounds[run, None])
            return {"drive": crops[..., :3], "voltage_V": crops[..., 3], "scored": scored}

        return draw

    def respond(self, drive: Array, step_s: Array) -> tuple[Tensor, Tensor]:
        voltage_V = self(torch.from_numpy(drive[None]).float())[0]
        return voltage_V, torch.full_like(voltage_V, SPREAD_V)

    def advance(self, memory: Tensor, step_s: Tensor, drive: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        hidden, memory = recurrent_step(self.layer, self.scale(drive), memory)
        voltage_V = self._voltage_V(hidden)
        return voltage_V, torch.zeros_like(voltage_V) + SPREAD_V, memory


class VoltageGru(VoltageLstm):
    layer_type = nn.GRU

    def __init__(self, inputs: str = "current", units: int = 12) -> None:
        super().__init__(inputs, units)
