"""A Gaussian process over the user's charges, with a pretrained kernel."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor, nn

from socft.learning.network import Batch, Sampler
from socft.logs.run import Array, Run
from socft.soh.networks.algebra import diagonal, total, weighed, whiten
from socft.soh.retired.anchors import anchors
from socft.soh.retired.binning import (
    WINDOW_FEATURES,
    Anchors,
    Binned,
    binned,
    nearness,
    soh_spread,
)
from socft.soh.retired.deviations import factor, layers
from socft.soh.retired.episodic import EpisodicReader, laplace_loss
from socft.soh.retired.regression import MOST_ABOVE, MOST_BELOW, MOST_SPREAD
from socft.soh.retired.siblings import DAMPING, Siblings, Whitened
from socft.soh.steps import Curves

# As for the causes: what it costs to move the kernel's settings, and the head's gate, from where they start.
KERNEL_COST, GATE_COST = 0.2, 0.05
# A new cell type is like none that was trained on. On measured types that pretraining had not seen, half of
# what the layers add to the starting kernel did as well as all of it or better, and better than none.
TRUST_IN_PRETRAINING = 0.5
CLUES = WINDOW_FEATURES + 5


class Kriging(EpisodicReader):
    """The process is solved anew for each window, so the anchors serve any range of voltage."""

    batch_size = 36
    windows_per_episode = 3
    learning_rate = 5e-3
    adapt_learning_rate = 1.5e-3
    adapt_steps = 60
    check_every = 20
    size_choices: ClassVar[dict[str, tuple[int, ...]]] = {"width": (16, 32, 48), "bins": (8, 12, 16)}

    trust: Tensor

    def __init__(self, points: int = 64, anchors: int = 36, bins: int = 12, width: int = 32) -> None:
        super().__init__(points, anchors=anchors, bins=bins, width=width)
        self.siblings = Siblings(bins, width)
        self.kernel, self.verdict = layers(CLUES, width // 2, 5, 0.1), layers(CLUES + 6, width // 2, 2, 0.1)
        shapes = {
            "mean": (points - 1,),
            "jitter": (points - 1,),
            "deviations": (anchors, points - 1),
            "support": (anchors, points - 1),
            "places": (anchors, 4),
            "cells": (anchors, anchors),
            "facts": (3,),
        }
        for name, shape in shapes.items():
            self.register_buffer(name, torch.full(shape, 1 / anchors))
        self.register_buffer("trust", torch.ones(1))

    def groups(self) -> dict[str, list[nn.Parameter]]:
        return {
            "features": list(self.siblings.along.parameters()),
            "body": [*self.siblings.whole.parameters(), *self.kernel.parameters()],
            "head": list(self.verdict.parameters()),
        }

    def summarise(self, curves: Curves) -> dict[str, Array]:
        return anchors(curves, self.sizes["anchors"])

    def begin_adaptation(self, runs: Sequence[Run], rng: np.random.Generator) -> Sampler:
        self.trust = torch.full_like(self.trust, TRUST_IN_PRETRAINING)
        return super().begin_adaptation(runs, rng)

    def loss(self, batch: Batch) -> Tensor:
        known = Anchors(*(batch[name] for name in Anchors._fields))
        value, spread, strain = self(known, batch["charge"], batch["seen"], batch["conditions"])
        return laplace_loss(value, spread, batch["soh"]) + strain

    def read(self, charge: Tensor, seen: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        known = Anchors(*(getattr(self, name)[None] for name in Anchors._fields))
        value, spread, _ = self(known, charge[None], seen[None], conditions[None])
        return value[0], spread[0].clamp(max=MOST_SPREAD)

    def forward(
        self, known: Anchors, charge: Tensor, seen: Tensor, conditions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """SOH and its standard deviation for [episodes, windows], and the strain on the causes."""
        window = binned(known, charge, seen, conditions, self.sizes["bins"])
        whitened = self.siblings(window, self.trust)
        places, signal = _standardised(whitened.gaps, known.share)
        distance = (whitened.gaps * whitened.gaps).sum(-2)
        misfit = distance.amin(-1, keepdim=True) + 1
        near = nearness(known.share, window.cover, distance / (misfit + 0.02 * signal))
        clues = [window.of_window, signal.log() / 2 - 2, (misfit.log() / 2 - 1).clamp(max=4)]
        clues += [3 * total(near * window.cover) - 3, weighed(window.gaps[..., -2:, :], near).abs()]
        settings = self.trust * self.kernel(torch.cat(clues, -1))
        fit = _process(known, window, known.soh - whitened.excess, places, factor(2 * settings, 3.5), signal)
        value, spread, gate = self._pooled(known, whitened, near, fit, clues)
        strain = (
            whitened.strain + KERNEL_COST * (settings * settings).mean() + GATE_COST * (gate * gate).mean()
        )
        return value[..., 0], spread[..., 0], strain

    def _pooled(
        self, known: Anchors, whitened: Whitened, near: Tensor, fit: tuple[Tensor, ...], clues: list[Tensor]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The process extrapolates and the mean of the nearest anchors does not. The head weighs the two."""
        (fitted, variance, roughness), opinions = fit, known.soh - whitened.excess
        nearby = total(near * opinions)
        lowest, highest = known.soh.amin(-1, keepdim=True), known.soh.amax(-1, keepdim=True)
        doubts = [
            (variance + 1e-3).log() / 2 + 1.5,
            ((fitted - nearby).abs() + 0.002).log() + 4.5,
            (total(near * (opinions - nearby) ** 2) + 1e-5).log() / 2 + 4.5,
            (roughness + 1e-6).log() / 2 + 4,
            (whitened.unseen + 1e-6).log() / 2 + 5,
            (40 * (fitted - highest)).tanh(),
        ]
        gate, widening = self.verdict(torch.cat(clues + doubts, -1)).split(1, -1)
        value = fitted + (2 * self.trust * gate - 2).sigmoid() * (nearby - fitted)
        spread = (1e-4 + 0.3 * variance * soh_spread(known) ** 2 + 0.1 * (fitted - nearby) ** 2).sqrt()
        bounded = torch.minimum(torch.maximum(value, lowest - MOST_BELOW), highest + MOST_ABOVE)
        return bounded, spread * factor(2 * widening, 2) + (value - bounded).abs(), gate


def _standardised(gaps: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
    """The anchors and then the window, about the anchors' mean with unit variance; and that variance.

    It says how far ageing stands out from what siblings do.
    """
    centre = weighed(gaps, share)[..., None]
    centred = gaps - centre
    signal = total(share * (centred * centred).sum(-2)) + 1
    return torch.cat([centred, -centre], -1) / signal.sqrt()[..., None], signal


def _process(
    known: Anchors, window: Binned, soh: Tensor, places: Tensor, settings: Tensor, signal: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The posterior mean and variance at the window, and how hard the anchors were to fit.

    The kernel is a constant, a line, a Matérn curve, and an offset that the charges of one cell share.
    """
    length, curved, straight, noise, by_cell = settings.split(1, -1)
    products, squares = places.transpose(-1, -2) @ places, (places * places).sum(-2)
    apart = (squares[..., None] + squares[..., None, :] - 2 * products).clamp(min=0)
    apart = ((apart + 1e-4).sqrt() / length[..., None]).clamp(max=25)
    kernel = 1 + straight[..., None] * products + curved[..., None] * (1 + apart) * (-apart).exp()
    prior = 1 + straight * squares + curved
    # An anchor counts by its share of the charges, and for little where they did not cross the window.
    noise = 0.3 * noise / signal / (known.share * window.cover**4 + 1e-6) + DAMPING * prior[..., :-1]
    among = kernel[..., :-1, :-1] + 0.02 * by_cell[..., None] * known.cells[:, None] + diagonal(noise)
    mean = total(known.share * soh)
    reach, labels = whiten(among, torch.stack([kernel[..., :-1, -1], soh - mean], -1)).unbind(-1)
    variance = (prior[..., -1:] - total(reach * reach)).clamp(min=0)
    return mean + total(reach * labels), variance, (labels * labels).mean(-1, keepdim=True)
