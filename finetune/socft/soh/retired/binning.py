"""A window of any width as a fixed number of bins, beside the same bins of every anchor.

The leading axes of every tensor here are [episodes, windows].
"""

from typing import NamedTuple

import torch
from torch import Tensor

from socft.soh.networks.algebra import Bins, squashed, steps, total, weighed
from socft.soh.retired.deviations import at_points, smoothed

# The units in which a gap in the rate and in the temperature is counted.
UNIT_LOG_RATE, UNIT_K = 0.4, 10.0
BIN_FEATURES, WINDOW_FEATURES = 11, 11


class Anchors(NamedTuple):
    """The tables of `retired.anchors`, for each of [episodes]."""

    grid_V: Tensor
    mean: Tensor
    jitter: Tensor
    deviations: Tensor
    support: Tensor
    places: Tensor
    cells: Tensor
    facts: Tensor

    @property
    def soh(self) -> Tensor:
        return self.places[:, None, :, 0]

    @property
    def share(self) -> Tensor:
        return self.places[:, None, :, 3]


class Binned(NamedTuple):
    """Charge is in units of each bin's usual charge. "Nearby" is a mean over the anchors most like it."""

    gaps: Tensor  # [.., bins + 2, anchors]: each anchor less the window, in charge, rate and temperature
    cover: Tensor  # [.., anchors]: how much of the window its charges crossed
    unit: Tensor  # [.., bins], as a share of the capacity
    level: Tensor  # [.., bins]: the charge nearby
    ageing: Tensor  # [.., bins]: its change with SOH
    noise: Tensor  # [.., bins]: a first guess, from the jitter and the support
    density: Tensor  # [.., bins + 1]: the share of the capacity for each volt nearby, at the edges
    of_bins: Tensor  # [.., bins, BIN_FEATURES]
    of_window: Tensor  # [.., WINDOW_FEATURES]


def binned(anchors: Anchors, charge: Tensor, seen: Tensor, conditions: Tensor, count: int) -> Binned:
    bins, step_V = Bins(seen, count), steps(anchors.grid_V)[:, None]
    usual = bins.sum(anchors.mean[:, None])
    unit = usual + 0.2 * usual.mean(-1, keepdim=True) + 1e-5
    known = bins.of_anchors(anchors.deviations) / unit[..., None]
    gaps = known - ((bins.sum(steps(charge)) - usual) / unit)[..., None]
    unlike = _unlike(anchors, conditions)
    support = bins.of_anchors(anchors.support) / (total(bins.weights) + 1e-6)
    near, around, misfit = _neighbours(anchors.share, gaps, unlike, support.mean(-2))

    curve = (anchors.mean[:, None] + near @ anchors.deviations).clamp(min=0)
    level, density = bins.sum(curve), bins.at_edges(at_points(smoothed(curve / step_V)))
    passed = total(curve * (bins.index < bins.first).to(curve.dtype)) + total(level) * bins.along
    position = 4 * passed / (total(curve) + 1e-5) - 2
    ageing, over_life = (_slope(known, anchors.soh, weights) for weights in (around, anchors.share))
    jitter, unknown = bins.sum(anchors.jitter[:, None]) / unit, 1 - weighed(support, near)
    of_shift = squashed(steps(density) / unit / 5)
    of_bins = [
        2 * (bins.along[1:] + bins.along[:-1]) - 2 + 0 * unit,
        position[..., 1:],
        (level / (bins.sum(step_V) + 1e-6) + 0.02).log(),
        of_shift,
        squashed(over_life) / 1.5,
        squashed(ageing) / 1.5,
        over_life.tanh() * of_shift.tanh(),
        (weighed(known * known, anchors.share) + 1e-5).log() / 2 + 2.7,
        (jitter + 3e-3).log() + 4,
        3 * unknown,
        (weighed(gaps, near).abs() + 3e-3).log() / 2 + 2,
    ]
    of_window = [
        *_describe_type(anchors, near),
        conditions[..., :1].log().clamp(-2, 1.5),
        (total(level) + 0.01).log() + 1.4,
        bins.intervals.log() - 3,
        position.mean(-1, keepdim=True),
        (misfit.log() / 3 + 2.5).clamp(max=2),
    ]
    noise = 0.003 + 0.3 * jitter + 0.1 * unknown
    parts = torch.cat([gaps, unlike], -2), support.mean(-2), unit, level / unit, ageing, noise, density
    return Binned(*parts, torch.stack(of_bins, -1), torch.cat(of_window, -1))


def nearness(share: Tensor, cover: Tensor, distance: Tensor) -> Tensor:
    """Weights over the anchors. The floor keeps out denormal numbers, which are slow."""
    logits = (share + 1e-9).log() + (cover + 0.01).log() - distance
    return (logits - logits.amax(-1, keepdim=True)).clamp(min=-25).softmax(-1)


def _unlike(anchors: Anchors, conditions: Tensor) -> Tensor:
    rate = (anchors.places[:, None, :, 1] - conditions[..., :1].log()) / UNIT_LOG_RATE
    temperature = (anchors.places[:, None, :, 2] - conditions[..., 1:2]) / UNIT_K
    return torch.stack([rate, temperature], -2).clamp(-4, 4)


def _neighbours(share: Tensor, gaps: Tensor, unlike: Tensor, cover: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Narrow and wide weights over the anchors, and the squared distance to the nearest."""
    distance = (gaps * gaps).mean(-2) + 1e-3 * (unlike * unlike).sum(-2) + 1e-5
    least = distance.amin(-1, keepdim=True)
    distance = distance / (0.5 * least + 0.05 * total(share * distance))
    return nearness(share, cover, distance), nearness(share, cover, distance / 6), least


def _slope(known: Tensor, soh: Tensor, weights: Tensor) -> Tensor:
    centred = soh - total(weights * soh)
    return weighed(known, weights * centred) / (total(weights * centred * centred) + 1e-4)


def soh_spread(anchors: Anchors) -> Tensor:
    centred = anchors.soh - total(anchors.share * anchors.soh)
    return (total(anchors.share * centred * centred) + 1e-5).sqrt()


def _describe_type(anchors: Anchors, near: Tensor) -> list[Tensor]:
    """How much is known of the cell type, and where in its life the window seems to be."""
    cells, charges, label_noise = anchors.facts[:, None].split(1, -1)
    soh = total(near * anchors.soh)
    features = [
        cells.clamp(max=4).log() - 0.5,
        charges.clamp(max=150).log() / 2 - 2,
        ((label_noise + 5e-4).log() + 6) / 1.5,
        20 * soh_spread(anchors).clamp(max=0.15) - 1,
        8 * (anchors.soh.amax(-1, keepdim=True) - soh).clamp(max=0.45) - 1,
        15 * (soh - anchors.soh.amin(-1, keepdim=True)).clamp(max=0.1) - 1,
    ]
    return [feature + 0 * soh for feature in features]
