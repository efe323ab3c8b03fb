"""What the SOH networks share: they read a charge as a curve of charge against voltage."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from socft.learning.network import Estimate, Stateful
from socft.logs.run import Run
from socft.soh.steps import Grid
from socft.soh.sweeps import Ladder

# A new charge replaces the estimate of the last one when it is surer, or past this share of capacity.
TAKE_OVER = 0.2


def as_tensor(values: Any) -> Tensor:
    return torch.from_numpy(np.ascontiguousarray(values, dtype=np.float32))


class ChargeReader(Stateful):
    task = "soh"

    read: Callable[..., tuple[Tensor, Tensor]]  # SOH and its spread, from `grid.inputs`

    @property
    def grid(self) -> Grid | Ladder:
        raise NotImplementedError

    def estimate(self, run: Run) -> Estimate:
        """One value, from one charge."""
        with torch.no_grad():
            value, spread = self.read(*map(as_tensor, self.grid.inputs(run).values()))
        return Estimate(value.double().numpy(), spread.double().numpy())


def published(held: Tensor, fresh: Tensor, charged: Tensor) -> Tensor:
    """`held` is the value, its spread, and whether they came from the charge in progress."""
    spread, is_current = held[:, 1:2], held[:, 2:] > 0
    takes_over = is_current | (spread <= 0) | (fresh[:, 1:] <= spread) | (charged >= TAKE_OVER)
    return torch.where(takes_over, torch.cat([fresh, torch.ones_like(spread)], 1), held)
