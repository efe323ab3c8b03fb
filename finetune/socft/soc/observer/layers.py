"""The observer's weights: a network that reads the SOC, and one that fuses its readings."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, silu

from socft.learning.network import Stateful
from socft.soc.observer.features import FEATURES

MEMORIES_H = (0.2, 1.5)
EMBEDDING_GAIN = 4.0  # a cell is seen in few batches, so its embedding must move faster than the weights
SUMMARY = 10


class Layers(Stateful):
    def __init__(self, width: int = 88, layers: int = 3, embedding: int = 24, cells: int = 0) -> None:
        super().__init__(width=width, layers=layers, embedding=embedding, cells=cells)
        self.embedding = nn.Parameter(torch.zeros(embedding))
        # The pretraining cells' embeddings, where adaptation starts. No estimate depends on them.
        self.catalogue = nn.Parameter(torch.zeros(cells, embedding))
        self.names: Tensor
        self.register_buffer("names", torch.zeros(cells, dtype=torch.int64))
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
