"""Azkue's SOH network (2023, chapter 5): ten dense layers on six features of one voltage window."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from socft.learning.network import Batch, Sampler
from socft.learning.scaling import Scale
from socft.logs.run import Run
from socft.soh.charges import LEAST_POINTS
from socft.soh.networks.charge_reader import as_tensor
from socft.soh.networks.sampling import random_windows
from socft.soh.networks.step_reader import StepReader, steady_parts
from socft.soh.networks.windows import WIDTH_V, window_errors
from socft.soh.steps import Curves, Grid

# The stream has no cycle count, and nor have many logs, so some training windows go without.
SHARE_WITHOUT_CYCLE = 0.3
SOH_UNIT, SPREAD = 0.1, 0.01


class WindowFnn(StepReader):
    """The features are cycles, temperature, current, charge in the window, and the window's width and start.

    Of the 0.08 V windows that a charge spans, it reads the one that followed SOH best in the training cells.
    It has no opinion of its own error, so its interval has one width.
    """

    batch_size = 128
    learning_rate = 2e-3
    adapt_steps = 500
    check_every = 60
    size_choices: ClassVar[dict[str, tuple[int, ...]]] = {"layers": (3, 6, 10), "width": (16, 32, 64)}

    merits: Tensor
    spans: Tensor

    def __init__(self, points: int = 64, layers: int = 10, width: int = 32) -> None:
        super().__init__(points, layers=layers, width=width)
        self.scale = Scale([0, 25, 1, 0.1, WIDTH_V, 3.8], [1, 5, 0.2, 0.005, 0.02, 0.05])
        self.layers = nn.ModuleList(nn.Linear(*sides) for sides in pairwise([6, *[width] * layers, 1]))
        for layer in self.layers[:-1]:
            nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")  # type: ignore[arg-type]
        self.register_buffer("merits", torch.arange(1.0, points + 1))  # of the window that each point starts
        self.register_buffer("spans", torch.eye(points))  # [end, start]

    def groups(self) -> dict[str, list[nn.Parameter]]:
        parts = {"features": self.layers[:1], "body": self.layers[1:-1], "head": self.layers[-1:]}
        return {name: list(part.parameters()) for name, part in parts.items()}

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        runs = steady_parts(runs)
        if learn:
            self._choose_windows(runs)
        curves = self.grid.read(runs)
        curves = curves.where(np.isfinite(curves.charge).sum(axis=1) >= LEAST_POINTS)
        if learn:
            self.scale.learn(self._batch(curves, 1024, np.random.default_rng(0))["features"].numpy())
        return lambda rng: self._batch(curves, batch_size, rng)

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        return self.sampler(runs, self.batch_size, learn=True)

    def loss(self, batch: Batch) -> Tensor:
        return (self(batch["features"]) - batch["soh"]).abs().mean() / SOH_UNIT

    def forward(self, features: Tensor) -> Tensor:
        hidden = self.scale(features)
        for layer in self.layers[:-1]:
            hidden = layer(hidden).relu()
        return 0.9 + SOH_UNIT * self.layers[-1](hidden)[:, 0]

    def read(self, charge: Tensor, seen: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        value = self(self._features(charge, seen, conditions))
        return value, value * 0 + SPREAD

    def _features(self, charge: Tensor, seen: Tensor, conditions: Tensor) -> Tensor:
        """A charge that spans no whole window is read from end to end."""
        merits = self.merits * seen * (seen @ self.spans)
        best = merits.amax(1, keepdim=True)
        start = (merits >= best).float()
        edge = seen[:, :1] * 0
        first = seen * (1 - torch.cat([edge, seen[:, :-1]], 1))
        last = seen * (1 - torch.cat([seen[:, 1:], edge], 1))
        end = torch.where(best > 0, start @ self.spans.T, last)
        start = torch.where(best > 0, start, first)
        window = [(end - start) * charge, (end - start) * self.grid_V, start * self.grid_V]
        c_rate, temperature_C, cycle = conditions.unbind(1)
        cycle = torch.where(cycle < 0, -300.0, cycle)
        return torch.stack([cycle, temperature_C, c_rate, *(part.sum(1) for part in window)], 1)

    def _choose_windows(self, runs: Sequence[Run]) -> None:
        """Azkue leaves the effect of the rate to the network, so voltages are not lined up."""
        self.take_grid(Grid(Grid.fit(runs, len(self.grid_V)).voltage_V, 0.0, 1.0))
        ends, errors = window_errors(self.grid, runs)
        self.merits = as_tensor(np.where(np.isfinite(errors), 1 + np.argsort(np.argsort(-errors)), 0))
        self.spans = as_tensor(np.arange(len(ends))[:, None] == ends)

    def _batch(self, curves: Curves, size: int, rng: np.random.Generator) -> Batch:
        drawn = curves.where(rng.integers(len(curves.soh), size=size))
        seen = random_windows(np.isfinite(drawn.charge), rng)
        cycle = np.where(rng.random(size) < SHARE_WITHOUT_CYCLE, -1, drawn.cycle)
        inputs = np.where(seen, drawn.charge, 0), seen, np.c_[drawn.c_rate, drawn.temperature_C, cycle]
        return {"features": self._features(*map(as_tensor, inputs)), "soh": as_tensor(drawn.soh)}
