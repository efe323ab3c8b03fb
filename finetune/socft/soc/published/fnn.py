"""Feed-forward networks on the present signals and their moving averages."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from socft.soc.published.windowed import Windowed


def dense_groups(layers: nn.Sequential) -> dict[str, list[nn.Parameter]]:
    first, *middle, last = (list(layer.parameters()) for layer in layers if isinstance(layer, nn.Linear))
    body = [parameter for layer in middle for parameter in layer]
    return {"features": first} | ({"body": body} if body else {}) | {"head": last}


class AveragesFnn(Windowed):
    """Vidal (2020), chapter 4: voltage, current, temperature and 500 s means of the first two."""

    batch_size = 256
    learning_rate = 1e-2
    adapt_learning_rate = 3e-3
    adapt_steps = 1500
    size_choices: ClassVar = {"units": (20, 35, 55, 82), "window": (25, 50, 100)}

    def __init__(self, units: int = 55, window: int = 50, **shared: Any) -> None:
        super().__init__(units=units, window=window, **shared)
        self.layers = nn.Sequential(nn.Linear(5, units), nn.Tanh(), *self.deeper(units), nn.Linear(units, 1))

    def deeper(self, units: int) -> list[nn.Module]:
        return [nn.Linear(units, units), nn.LeakyReLU(0.03)]

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return dense_groups(self.layers)

    def read(self, signals: Tensor, periods: Tensor) -> Tensor:
        return self.layers(torch.cat([signals[:, -1], signals.mean(dim=1)[:, :2]], dim=1))[:, 0]


class SmallFnn(AveragesFnn):
    """Guermoudi (2023): the same inputs into one tanh layer."""

    def __init__(self, units: int = 35, **shared: Any) -> None:
        super().__init__(units=units, **shared)

    def deeper(self, units: int) -> list[nn.Module]:
        return []
