"""The gauge as socft trains, adapts and runs it."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from socft.learning.network import Batch, Estimate, Sampler, Stage
from socft.logs.run import Run, pauses
from socft.physics.cells.knowledge import Knowledge
from socft.physics.cells.twin_fit import Twins
from socft.soc.gauge import state, stream, teaching
from socft.soc.gauge.reader import Past, node_weights
from socft.soc.gauge.table import SIZE
from socft.soc.gauge.weights import Weights

READING_LOSS, SPREAD_LOSS, BIAS_LOSS, FOREIGN_LOSS = 0.07, 0.004, 0.0015, 0.006
# How many spreads hold 90 % of the rows of new runs, over the `pretrain` cells.
TWIN_INTERVAL_SCALE = 2.6
ROWS_AT_ONCE = 65_536


class Gauge(Weights):
    task = "soc"
    batch_size = 48
    adapt_steps = 160
    adapt_optimiser = "soap"
    adapt_learning_rate = 3e-3
    draft_share = 0.25
    size_choices: ClassVar[dict[str, tuple[int, ...]]] = {"width": (48, 64), "layers": (2, 3)}
    # The gauge leans on a table that simulated cells give. The observer needs none, and is quicker to train.
    scratch_architecture = "observer"
    has_rows = has_twins = True
    widening_per_K = 0.01
    state_places = state.PLACES

    def __init__(self, width: int = 64, layers: int = 3, curves: int = 0) -> None:
        super().__init__(width, layers, curves=curves)
        self._twins: Twins | None = None
        self.knowledge = Knowledge.assumed(curves)

    @property
    def knowledge(self) -> Knowledge:
        """What it can pass on about cells. No estimate depends on it."""
        return Knowledge(*(getattr(self, f"known_{name}").numpy() for name in Knowledge._fields))

    @knowledge.setter
    def knowledge(self, known: Knowledge) -> None:
        for name, values in known._asdict().items():
            self.register_buffer(f"known_{name}", torch.from_numpy(np.array(values, np.float32)))
        self.sizes["curves"] = len(known.curves_V)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        reader = self.reader
        body = reader.layers, reader.corrector, reader.probed
        return {
            "embedding": [reader.embedding],
            "features": list(reader.inlet.parameters()),
            "body": [parameter for part in body for parameter in part.parameters()],
            "head": [*reader.head.parameters(), *self.dynamics.parameters()],
        }

    def loss(self, batch: Batch) -> Tensor:
        tables = node_weights(batch["temperature_C"]) @ batch.get("table", self.table)
        known_s = batch["hours"][..., None] * 3600
        parts = batch["means"], known_s, batch["hysteresis"], batch["temperature_C"]
        reading = self.reader(Past(*(part.flatten(0, 1) for part in parts)), tables.reshape(-1, SIZE))
        belief, soc = self.dynamics.over_windows(reading, batch), batch["soc"].flatten()
        error, misread = (belief.soc.clamp(-0.01, 1.01) - soc).abs(), (reading.soc[:, 0] - soc).abs()
        spread = belief.spread * reading.caution[:, 0]
        size = torch.sqrt(reading.noise[:, 0] + (reading.biases**2).sum(1) + 0.4 * reading.skew[:, 0] ** 2)
        own = (
            # Between a mean and a geometric mean, so that easy windows count too.
            0.3 * torch.sqrt(error + 0.01)
            + READING_LOSS * misread
            + SPREAD_LOSS * (error.detach() / spread + torch.log(spread * 100))
            + BIAS_LOSS * (1.25 * misread.detach() / size + torch.log(size * 100))
        )
        foreign = batch["foreign"][:, None].float().expand_as(batch["soc"]).flatten()
        told = binary_cross_entropy_with_logits(reading.foreign[:, 0], foreign, reduction="none")
        scored = batch["scored"].flatten()
        return (
            10 * ((own * (1 - foreign) + FOREIGN_LOSS * told) * scored).sum() / scored.sum().clamp(min=1e-6)
        )

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        draw, self.knowledge = teaching.of_many_cells(
            runs, batch_size, Knowledge.assumed() if learn else self.knowledge
        )
        return draw

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        lesson = teaching.of_one_cell(runs, self.knowledge, self.effort, rng)
        self.table, self._twins, self.knowledge = (
            torch.from_numpy(lesson.table),
            lesson.twins,
            lesson.knowledge,
        )
        return lesson.draw

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        steps = round(self.adapt_steps * min(teaching.plenty(runs) ** 0.4, 3))
        groups = tuple(self.groups())
        if self._twins and self._twins.is_same_type and teaching.plenty(runs) == 1:
            # The base has learned this type of cell already, and a few runs would only make it forget.
            groups = ("embedding", "head")
        return [Stage(groups, steps, self.adapt_learning_rate)]

    def resembles(self) -> str | None:
        if (twins := self._twins) is None:
            return None
        return f"a virtual {twins.chemistry} cell, which fits it within {1000 * twins.error_V:.0f} mV"

    def inherited(self) -> str | None:
        return self._twins.inherited if self._twins else None

    def own_interval_scale(self) -> float | None:
        """Twins show it errors of the size that new runs bring. Measured runs alone are learned by heart."""
        return TWIN_INTERVAL_SCALE if self._twins else None

    def estimate(self, run: Run) -> Estimate:
        columns = run.step_s, run.voltage_V, run.c_rate, run.temperature_C
        signals = torch.from_numpy(np.array(columns, np.float32))
        edges = np.unique(
            [*np.flatnonzero(pauses(signals[0].numpy())), *range(0, len(run), ROWS_AT_ONCE), len(run)]
        )
        memory, parts = torch.zeros(state.SIZE), []
        with torch.no_grad():
            for start, stop in pairwise(edges):
                soc, spread, memory, *_ = self.rows(memory, *signals[:, start:stop])
                parts.append(torch.stack([soc, spread]))
        return Estimate(*torch.cat(parts, 1).double().numpy())

    @property
    def state_size(self) -> int:
        return state.SIZE

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return stream.one_row(self, state, step_s, signals)

    def rows(self, state: Tensor, step_s: Tensor, *signals: Tensor) -> tuple[Tensor, ...]:
        return stream.many_rows(self, state, step_s, *signals)
