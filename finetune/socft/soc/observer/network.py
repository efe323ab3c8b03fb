"""The default SOC estimator: a network reads the SOC every tick, and counted charge joins the readings.

Each reading, carried forward by the charge counted since, is a vote for the present SOC. Two fading memories
keep the weighted moments of the votes and of their ages. Votes that trend with age betray a current offset.
A small second network turns those moments into the estimate and its spread.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from socft.learning.network import Batch, Estimate, Sampler, Stage
from socft.logs.run import Run
from socft.soc.observer import stream
from socft.soc.observer.layers import Layers
from socft.soc.observer.rows import many_rows
from socft.soc.observer.windows import Windows

if TYPE_CHECKING:
    from socft.physics.cells.twin_fit import Twins

UNKNOWN_CELL = 0.04  # the share of pretraining windows that teach the embedding of an unadapted model
READING_LOSS, SPREAD_LOSS = 0.15, 0.002
TWIN_READING_LOSS = 0.04  # twins give enough windows to learn from the fused SOC almost alone
# With it, intervals held 90 % on average over six sets of validation runs of four measured cells. It is
# below a Laplace distribution's 2.3, because the spread also allows for faulty sensors.
TWIN_INTERVAL_SCALE = 1.75


class Observer(Layers):
    task = "soc"
    batch_size = 48
    adapt_steps = 650
    adapt_optimiser = "soap"  # from random weights, Adam ends lower
    draft_share = 0.4
    adapt_learning_rate = 4e-3
    size_choices = {"width": (48, 64, 88), "layers": (2, 3), "embedding": (8, 16, 32)}  # noqa: RUF012
    has_rows = True
    _twins: "Twins | None" = None

    def _make_catalogue(self, cells: Sequence[str]) -> None:
        """An embedding for each pretraining cell, kept from before where its name is known."""
        names = torch.tensor([zlib.crc32(cell.encode()) for cell in cells], dtype=torch.int64)
        known = dict(zip(self.names.tolist(), self.catalogue.detach(), strict=True))
        rows = self.embedding.detach() + 0.02 * torch.randn(len(cells), len(self.embedding))
        for row, name in zip(rows, names.tolist(), strict=True):
            row.copy_(known.get(name, row))
        self.sizes["cells"], self.names, self.catalogue = len(cells), names, nn.Parameter(rows)

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return {
            "embedding": [self.embedding, self.catalogue],
            "features": list(self.inlet.parameters()),
            "body": [*self.modulation.parameters(), *self.layers.parameters()],
            "head": [*self.reader.parameters(), self.log_memory, *self.judge.parameters()],
        }

    def errors(self, batch: Batch, embedding: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """Of the fused SOC and of the readings, with the spread."""
        reading, weight, doubt = self.read(batch["features"], embedding)
        hours, counted = batch["hours"].double(), batch["counted"]
        terms = stream.terms(reading - counted, weight * batch["span"], doubt, hours)
        growth = torch.exp(hours[..., None] / self.log_memory.clamp(min=-4).exp())[..., None]
        sums = torch.cumsum(terms[..., None, :] * growth, 1) / growth
        offset, spread = self.fuse(stream.moments(sums, hours))
        return (offset + counted - batch["soc"]).abs(), (reading - batch["soc"]).abs(), spread

    def loss(self, batch: Batch) -> Tensor:
        embedding = None
        if "cell" in batch:
            table = torch.cat([self.catalogue, self.embedding[None]])
            embedding = table[batch["cell"]][:, None]
        fused, read, spread = self.errors(batch, embedding)
        surprise = fused.detach() / spread + torch.log(spread * 100)
        total = fused + (TWIN_READING_LOSS if self._twins else READING_LOSS) * read + SPREAD_LOSS * surprise
        return 10 * (total * batch["scored"]).sum() / batch["scored"].sum().clamp(min=1e-6)

    def sampler(self, runs: Iterable[Run], batch_size: int, *, learn: bool = False) -> Sampler:
        windows = Windows.of(runs)
        if learn:
            self._make_catalogue(windows.cells if len(windows.cells) > 1 else [])
        many = learn and len(self.catalogue) > 0

        def draw(rng: np.random.Generator) -> Batch:
            batch = windows.draw(batch_size, rng)
            cell = batch.pop("cell")
            cell[torch.from_numpy(rng.random(batch_size) < UNKNOWN_CELL)] = -1
            return batch | {"cell": cell} if many else batch

        return draw

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        from socft.soc.observer.adaptation import closest_embedding, training_data

        draw, self._twins = training_data(runs, rng, with_twins=not self.brief, draft=self.draft)
        if len(self.catalogue):
            self.embedding.data = closest_embedding(self, draw(rng))
            self._make_catalogue([])
        return draw

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        from socft.soc.observer.adaptation import automatic_plan

        return automatic_plan(self, runs, self._twins)

    def resembles(self) -> str | None:
        if (twins := self._twins) is None:
            return None
        return f"a virtual {twins.chemistry} cell, which fits it within {1000 * twins.error_V:.0f} mV"

    def own_interval_scale(self) -> float | None:
        """Twins show it errors of the size that new runs bring. Measured runs alone are learned by heart."""
        return TWIN_INTERVAL_SCALE if self._twins else None

    def estimate(self, run: Run) -> Estimate:
        with torch.no_grad():
            return stream.whole_run(self, run)

    @property
    def state_size(self) -> int:
        return sum(stream.STATE.values())

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return stream.one_row(self, state, step_s, signals)

    def rows(self, state: Tensor, step_s: Tensor, *signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return many_rows(self, state, step_s, *signals)
