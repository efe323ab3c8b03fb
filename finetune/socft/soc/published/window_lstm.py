"""Azkue's (2023) stacked LSTM over a short window."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from socft.soc.published.windowed import Windowed


class WindowLstm(Windowed):
    """The time step is an input, so a sparse row is one sample of the window however long it lasts."""

    batch_size = 64
    learning_rate = 5e-3
    adapt_learning_rate = 2e-3
    fills_sparse_rows = False
    size_choices: ClassVar = {"units": (16, 32, 50, 64), "layers": (1, 2, 3), "window": (5, 15, 30)}

    def __init__(self, units: int = 50, layers: int = 3, window: int = 15, **shared: Any) -> None:
        super().__init__(units=units, layers=layers, window=window, **shared)
        self.lstm = nn.LSTM(4, units, layers, batch_first=True)
        self.head = nn.Linear(units, 1)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        first: list[nn.Parameter] = []
        rest: list[nn.Parameter] = []
        for name, parameter in self.lstm.named_parameters():
            (first if name.endswith("_l0") else rest).append(parameter)
        return {"features": first} | ({"body": rest} if rest else {}) | {"head": list(self.head.parameters())}

    def read(self, signals: Tensor, periods: Tensor) -> Tensor:
        hidden, _ = self.lstm(torch.cat([signals, (1 + periods).log()], dim=2))
        return self.head(hidden[:, -1])[:, 0]
