"""The one-dimensional CNN of Bhattacharjee, Verma, Mishra and Saha."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from socft.errors import ModelError
from socft.learning.network import Batch, Stage
from socft.logs.run import Run
from socft.soc.published.windowed import Windowed

FIRST_KERNEL_DIVISORS = (10, 5, 2)
POOL_MS = 10_000
HEAD_PENALTY = 1e-4


class DenseFirstCnn(Windowed):
    """Three branches of two convolutions, each with its own dense layer.

    The paper convolves 500 samples at 1 Hz and then pools by ten. The default clock pools first, which spans
    the same times with a hundredth of the arithmetic; `period_s=1, window=500` is the paper's network.
    """

    batch_size = 64
    learning_rate = 3e-3
    adapt_learning_rate = 3e-3
    merges_first: ClassVar[bool] = False
    size_choices: ClassVar = {"filters": (8, 16, 24), "units": (32, 64), "window": (20, 50, 100)}

    def __init__(
        self, filters: int = 16, units: int = 64, window: int = 50, dropout: float = 0.2, **shared: Any
    ) -> None:
        super().__init__(filters=filters, units=units, window=window, dropout=dropout, **shared)
        pool = max(POOL_MS // self.clock.period_ms, 1)
        lengths = [(window - window // part - window // 5 + 2) // pool for part in FIRST_KERNEL_DIVISORS]
        if window < 10 or min(lengths) < 1:
            raise ModelError(f"A window of {window} is too short for the CNN's kernels. Choose a longer one.")
        self.branches = nn.ModuleList(
            _branch(filters, window // part, window // 5, pool, dropout) for part in FIRST_KERNEL_DIVISORS
        )
        widths = [length * (filters // 2) for length in lengths]
        self.dense = nn.ModuleList(
            nn.Sequential(nn.Linear(width, units), nn.LeakyReLU())
            for width in ([sum(widths)] if self.merges_first else widths)
        )
        self.head = nn.Linear(units * len(self.dense), 1)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        parts = {"features": self.branches, "body": self.dense, "head": self.head}
        return {name: list(part.parameters()) for name, part in parts.items()}

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        """The paper's transfer trains the convolutions under frozen dense layers."""
        return [Stage(("features",), self.adapt_steps, self.adapt_learning_rate)]

    def read(self, signals: Tensor, periods: Tensor) -> Tensor:
        # As an image one row high with its channels last, which the CPU convolves twice as fast.
        image = signals[:, None].permute(0, 3, 1, 2)
        maps = [branch(image) for branch in self.branches]
        if self.merges_first:
            maps = [torch.cat(maps, dim=1)]
        hidden = [layer(features) for layer, features in zip(self.dense, maps, strict=True)]
        return self.head(torch.cat(hidden, dim=1))[:, 0]

    def loss(self, batch: Batch) -> Tensor:
        return super().loss(batch) + HEAD_PENALTY * self.head.weight.square().sum()


class MergeFirstCnn(DenseFirstCnn):
    """The branches join before one dense layer."""

    merges_first = True


def _branch(filters: int, first_kernel: int, second_kernel: int, pool: int, dropout: float) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(3, filters, (1, first_kernel)),
        nn.LeakyReLU(),
        nn.Conv2d(filters, filters // 2, (1, second_kernel)),
        nn.LeakyReLU(),
        nn.Dropout(dropout),
        nn.AvgPool2d((1, pool)) if pool > 1 else nn.Identity(),
        nn.Flatten(),
    )
