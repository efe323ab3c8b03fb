"""Networks that carry a hidden state from the cold start onwards."""

from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from socft.learning.network import Batch
from socft.learning.recurrent_step import recurrent_state_size, recurrent_step
from socft.logs.run import Array
from socft.soc.published.clocked import Clocked
from socft.soc.published.tick_series import TickSeries
from socft.soc.published.ticks import Tick


class Lstm(Clocked):
    """Vidal's (2020) LSTM-10 on voltage, current and temperature. A sparse row is one update."""

    batch_size = 32
    learning_rate = 2e-2
    adapt_learning_rate = 5e-3
    fills_sparse_rows = False
    size_choices: ClassVar = {"units": (5, 10, 16, 25)}
    layer_type: ClassVar[type[nn.LSTM] | type[nn.RNN]] = nn.LSTM
    crop_ticks: ClassVar[int] = 256

    def __init__(self, units: int = 10, **shared: Any) -> None:
        super().__init__(units=units, **shared)
        self.layer = self.layer_type(3, units, batch_first=True)
        self.head = nn.Linear(units, 1)
        self.memory_size = recurrent_state_size(self.layer)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return {"features": list(self.layer.parameters()), "head": list(self.head.parameters())}

    def forward(self, batch: Batch) -> Tensor:
        return self.head(self.layer(self.scale(batch["signals"]))[0])[:, :, 0]

    def batch(self, series: TickSeries, size: int, rng: np.random.Generator) -> Batch:
        """Crops around labelled ticks, each from a cold start."""
        anchors = series.draw(rng, size)
        starts = anchors - np.minimum(rng.integers(self.crop_ticks, size=size), series.age[anchors] - 1)
        offsets = np.arange(self.crop_ticks)
        positions = (starts[:, None] + offsets).clip(max=len(series.age) - 1)
        unbroken = series.age[positions] == series.age[starts, None] + offsets
        return {
            "signals": self.sensed(series.signals.take(positions, axis=0), rng),
            "soc": torch.from_numpy(series.soc[positions]),
            "scored": torch.from_numpy(unbroken & (series.weight[positions] > 0)),
        }

    def over(self, series: TickSeries, ends: Array) -> Tensor:
        stretches = np.split(series.signals, np.flatnonzero(series.age == 1)[1:])
        return torch.cat([self({"signals": torch.from_numpy(stretch[None])})[0] for stretch in stretches])

    def advance(self, memory: Tensor, tick: Tick) -> tuple[Tensor, Tensor]:
        hidden, memory = recurrent_step(self.layer, self.scale(tick.signals), memory)
        return self.head(hidden)[:, 0], memory


class PlainRnn(Lstm):
    """Guermoudi's (2023) small tanh RNN. It forgets quickly, so short crops train it."""

    batch_size = 64
    learning_rate = 1e-2
    size_choices: ClassVar = {"units": (3, 5, 10, 20)}
    layer_type = nn.RNN
    crop_ticks = 48

    def __init__(self, units: int = 5, **shared: Any) -> None:
        super().__init__(units=units, **shared)
