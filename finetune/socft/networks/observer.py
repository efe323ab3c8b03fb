"""The default SOC estimator: a network reads the SOC every tick, and counted charge joins the readings.

Each reading, carried forward by the charge counted since, is a vote for the present SOC. Two fading memories
keep the weighted moments of the votes and of their ages. Votes that trend with age betray a current offset.
A small second network turns those moments into the estimate and its spread.
"""

import zlib
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from socft.logs.run import Run
from socft.networks import observer_stream
from socft.networks.base import Batch, Estimate, Sampler, Stage, Stateful
from socft.networks.observer_features import FEATURES
from socft.networks.observer_windows import Windows

if TYPE_CHECKING:
    from socft.simulate.twin_fit import Twins

MEMORIES_H = (0.2, 1.5)
EMBEDDING_GAIN = 4.0  # a cell is seen in few batches, so its embedding must move faster than the weights
UNKNOWN_CELL = 0.04  # the share of pretraining windows that teach the embedding of an unadapted model
READING_LOSS, SPREAD_LOSS = 0.15, 0.002
TWIN_READING_LOSS = 0.04  # twins give enough windows to learn from the fused SOC almost alone
SUMMARY = 10
# With it, intervals held 90 % on average over six sets of validation runs of four measured cells. It is
# below a Laplace distribution's 2.3, because the spread also allows for faulty sensors.
TWIN_INTERVAL_SCALE = 1.75


class Observer(Stateful):
    task = "soc"
    batch_size = 48
    adapt_steps = 650
    adapt_optimiser = "soap"  # from random weights, Adam ends lower
    draft_share = 0.4
    adapt_learning_rate = 4e-3
    size_choices = {"width": (48, 64, 88), "layers": (2, 3), "embedding": (8, 16, 32)}  # noqa: RUF012

    def __init__(self, width: int = 88, layers: int = 3, embedding: int = 24, cells: int = 0) -> None:
        super().__init__(width=width, layers=layers, embedding=embedding, cells=cells)
        self.embedding = nn.Parameter(torch.zeros(embedding))
        # The pretraining cells' embeddings, where adaptation starts. No estimate depends on them.
        self.catalogue = nn.Parameter(torch.zeros(cells, embedding))
        self.names: Tensor
        self.register_buffer("names", torch.zeros(cells, dtype=torch.int64))
        self._twins: Twins | None = None
        self.modulation = nn.Linear(embedding, 2 * width * (layers + 1))
        self.inlet = nn.Linear(FEATURES, width)
        self.layers = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.reader = nn.Linear(width, 3)
        self.log_memory = nn.Parameter(torch.tensor(MEMORIES_H).log())
        self.judge = nn.Sequential(nn.Linear(SUMMARY, 24), nn.SiLU(), nn.Linear(24, 3))
        with torch.no_grad():
            for layer in (self.modulation, self.reader, self.judge[2]):
                for parameter in layer.parameters():
                    parameter.mul_(0.2)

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

    def read(self, features: Tensor, embedding: Tensor | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """A reading of the SOC, its weight for each tick that it stands for, and its doubt."""
        hidden = features
        for number, (layer, scale, shift) in enumerate(self._modulated(embedding)):
            if embedding is None:  # for one cell it is cheaper to modulate the weights
                summed = linear(hidden, layer.weight * scale[:, None], layer.bias * scale + shift)
            else:
                summed = torch.addcmul(shift, layer(hidden), scale)
            hidden = hidden + silu(summed) if number else silu(summed)
        reading, trust, doubt = self.reader(hidden).unbind(-1)
        return 0.5 + 0.3 * reading, torch.exp(9 * torch.tanh(trust / 4.5)), doubt

    def _modulated(self, embedding: Tensor | None) -> Iterable[tuple[Any, Tensor, Tensor]]:
        """Each hidden layer, with the scale and the shift that a cell gives its outputs."""
        layers = [self.inlet, *self.layers]
        embedding = self.embedding if embedding is None else embedding
        scales, shifts = self.modulation(embedding * EMBEDDING_GAIN).chunk(2, -1)
        return zip(layers, (1 + scales).chunk(len(layers), -1), shifts.chunk(len(layers), -1), strict=True)

    def fuse(self, moments: Tensor) -> tuple[Tensor, Tensor]:
        """The SOC and its spread, from the short and the long memory.

        `moments` is [..., 2, 7]: the total weight; the means of vote, age in hours and doubt; the variances
        of vote and age; and their covariance.
        """
        weight, vote, age_h, doubt, vote_variance, age_variance, covariance = moments.unbind(-1)
        drift = covariance[..., 1:] / (age_variance[..., 1:] + 0.01)
        disagreement = vote[..., :1] - vote[..., 1:]
        summary = [
            torch.log(weight + 1e-6) * 0.25 - 1,
            doubt,
            torch.log(vote_variance[..., 1:].clamp(min=0) + 1e-5) * 0.5 + 4,
            torch.log(age_variance[..., 1:].clamp(min=0) + 0.01) * 0.5 + 1.5,
            age_h * 2 - 1,
            torch.tanh(drift.abs() * 15) * 3 - 1,
            torch.tanh(disagreement.abs() * 30) * 3 - 1,
        ]
        recency, correction, log_spread = self.judge(torch.cat(summary, -1)).unbind(-1)
        soc = vote[..., 1] + torch.sigmoid(recency) * disagreement[..., 0]
        soc = soc - torch.sigmoid(correction - 1) * drift[..., 0] * age_h[..., 1]
        return soc, 0.01 * torch.exp(4 * torch.tanh((log_spread + doubt[..., 1]) / 4))

    def errors(self, batch: Batch, embedding: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        """Of the fused SOC and of the readings, with the spread."""
        reading, weight, doubt = self.read(batch["features"], embedding)
        hours, counted = batch["hours"].double(), batch["counted"]
        terms = observer_stream.terms(reading - counted, weight * batch["span"], doubt, hours)
        growth = torch.exp(hours[..., None] / self.log_memory.clamp(min=-4).exp())[..., None]
        sums = torch.cumsum(terms[..., None, :] * growth, 1) / growth
        offset, spread = self.fuse(observer_stream.moments(sums, hours))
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
        from socft.networks.observer_adaptation import closest_embedding, lessons

        draw, self._twins = lessons(runs, rng, with_twins=not self.brief, draft=self.draft)
        if len(self.catalogue):
            self.embedding.data = closest_embedding(self, draw(rng))
            self._make_catalogue([])
        return draw

    def plan(self, runs: Sequence[Run]) -> list[Stage]:
        from socft.networks.observer_adaptation import automatic_plan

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
            return observer_stream.whole_run(self, run)

    @property
    def state_size(self) -> int:
        return sum(observer_stream.STATE.values())

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return observer_stream.one_row(self, state, step_s, signals)
