"""The first release's SOH estimator, which matches a window against reference curves of its cell type.

Stored models name it, so what it computes from its weights must not change.
"""

from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from socft.learning.network import Batch
from socft.logs.run import Array
from socft.soh.retired.deviations import Deviations, Judge, Shapes
from socft.soh.retired.episodic import EpisodicReader, laplace_loss
from socft.soh.retired.references import references
from socft.soh.retired.regression import Regression, blended, fit_regression
from socft.soh.steps import MODES, Curves


class Matcher(EpisodicReader):
    windows_per_episode = 16
    batch_size = 48
    learning_rate = 6e-3
    adapt_learning_rate = 1.5e-3
    adapt_steps = 60
    check_every = 20
    size_choices: ClassVar[dict[str, tuple[int, ...]]] = {"width": (16, 32, 48), "causes": (7, 10, 13)}

    tables: Tensor
    places: Tensor

    def __init__(self, points: int = 64, curves: int = 12, width: int = 32, causes: int = 10) -> None:
        super().__init__(points, curves=curves, width=width, causes=causes)
        self.scatter, self.judge = Deviations(width, causes), Judge(width, causes)
        self.register_buffer("tables", torch.full((curves, points - 1, 4 + MODES), 1 / points))
        self.register_buffer("places", torch.ones(curves, 6))
        self._shapes: tuple[Shapes, Regression] | None = None
        self.register_load_state_dict_post_hook(_after_loading)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return {
            "features": list(self.scatter.along.parameters()),
            "body": [*self.scatter.whole.parameters(), *self.judge.conditions.parameters()],
            "head": list(self.judge.verdict.parameters()),
        }

    def train(self, mode: bool = True) -> Self:
        """The shapes are worked out on leaving training, so that an export holds them as constants."""
        super().train(mode)
        self._shapes = None if mode else self._work_out_shapes()
        return self

    def summarise(self, curves: Curves) -> dict[str, Array]:
        return dict(zip(("tables", "places"), references(curves, len(self.tables)), strict=True))

    def loss(self, batch: Batch) -> Tensor:
        """The regression is left out: it has no weights, and the blend needs two independent opinions."""
        shapes = self.scatter(batch["grid_V"], batch["tables"], batch["places"])
        value, spread = self.judge(shapes, batch["charge"], batch["seen"], batch["conditions"])
        return laplace_loss(value, spread, batch["soh"])

    def read(self, charge: Tensor, seen: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        shapes, regression = self._shapes or self._work_out_shapes()
        value, spread = self.judge(shapes, charge[:, None], seen[:, None], conditions[:, None])
        return blended(regression, (value[:, 0], spread[:, 0]), charge, seen, conditions)

    @torch.no_grad()
    def _work_out_shapes(self) -> tuple[Shapes, Regression]:
        shapes = self.scatter(self.grid_V[None], self.tables[None], self.places[None])
        return shapes, fit_regression(self.grid_V, self.tables, self.places)


def _after_loading(network: Matcher, _: Any) -> None:
    network.train(network.training)
