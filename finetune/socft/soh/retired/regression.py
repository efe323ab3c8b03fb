"""A second opinion on SOH: one linear regression over a whole life, for any voltage window.

The matcher leans on what pretraining saw of sibling cells, and this on the user's cells alone. They err in
different ways, so their blend carries over to a new cell type better than either.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from socft.soh.retired.deviations import Shapes, at_points, posterior, smoothed, summed

RANK = 10
# What a sibling may add to a charge: a shift of its voltage, and a share of its size.
SHIFT_V, GAIN = 0.008, 0.005
NOISE_V, NOISE_CHARGE = 5e-4, 2e-4
MOST_SHARE = 0.5
# The regression is not told the rate or the temperature, so it loses its say this far from the references.
REACH_LOG_RATE, REACH_K = 0.3, 10.0
# A charge unlike any reference is extrapolated without limit, so opinions stay this near the references' SOH.
MOST_BELOW, MOST_ABOVE, MOST_SPREAD = 0.3, 0.2, 0.25


class Regression(NamedTuple):
    shapes: Shapes  # of one reference, the mean charge; its `places` are those of all the references
    soh: Tensor
    unexplained: Tensor  # the variance of SOH that not even a whole charge explains
    lowest: Tensor
    highest: Tensor


def fit_regression(grid_V: Tensor, tables: Tensor, places: Tensor) -> Regression:
    """The principal components of the references' charges, and the change of SOH along each."""
    level, _, _, support, *_ = tables.unbind(-1)
    soh, density = places[:, 0], at_points(smoothed(level / grid_V.diff()))
    charges, labels = _deviations(tables, places, density)
    weights = at_points((support.amin(0) > 0).to(level.dtype)).floor()
    weights = weights / (NOISE_V * density.mean(0) + NOISE_CHARGE)
    constant = weights / weights.norm().clamp(min=1e-6)
    charges = charges * weights
    charges = charges - (charges @ constant)[:, None] * constant

    scores = torch.linalg.svd(charges.double(), full_matrices=False).U[:, :RANK].to(level.dtype)
    causes, effects = charges.T @ scores, labels @ scores
    # What the kept components leave out counts as noise.
    noise = (1 + (charges.T - causes @ scores.T).square().sum(1)).sqrt()
    parts = summed(level).mean(0), weights / noise, causes / noise[:, None], effects
    curve, weights, causes, effects = (part[None, None] for part in parts)
    shapes = Shapes(curve, weights, causes, effects, places)
    unexplained = (labels.square().sum() - effects.square().sum()).clamp(min=0)
    return Regression(shapes, soh.mean(), unexplained, soh.min() - MOST_BELOW, soh.max() + MOST_ABOVE)


def _deviations(tables: Tensor, places: Tensor, density: Tensor) -> tuple[Tensor, Tensor]:
    """Rows of charge, and their SOH, whose products add up to the covariance of the two."""
    level, slope, _, _, *modes = tables.unbind(-1)
    soh, spread, curves = places[:, :1], places[:, 4:5], summed(level)
    whole, ageing = torch.cat([curves, soh], 1), torch.cat([summed(slope), torch.ones_like(soh)], 1)
    harmless = [torch.cat([shape, 0 * soh], 1) for shape in (SHIFT_V * density, *map(summed, modes))]
    rows = torch.cat([whole - whole.mean(0), spread * ageing, *harmless]) / len(soh) ** 0.5
    rows = torch.cat([rows, GAIN * whole.mean(0, keepdim=True)])
    return rows[:, :-1], rows[:, -1]


def blended(
    regression: Regression, matched: tuple[Tensor, Tensor], charge: Tensor, seen: Tensor, conditions: Tensor
) -> tuple[Tensor, Tensor]:
    """The matcher's SOH and spread for [windows], moved towards the regression and widened by their gap."""
    prior = torch.ones_like(charge[:, None, None, :1]) * torch.ones_like(regression.shapes.effects)
    found = posterior(regression.shapes, charge[:, None], seen[:, None], prior, torch.zeros_like(prior))
    change, variance, squares, _ = (part[:, 0, 0] for part in found)
    misfit = (squares / seen.sum(-1).clamp(min=1)).clamp(min=1)
    value, own = (
        torch.minimum(torch.maximum(opinion, regression.lowest), regression.highest)
        for opinion in (matched[0], regression.soh + change)
    )
    matched_variance = matched[1] ** 2
    share = matched_variance / (matched_variance + (variance + regression.unexplained) * misfit)
    share = share.clamp(max=MOST_SHARE) * _familiarity(regression.shapes.places, conditions)
    spread = (matched_variance + share * (1 - share) * (own - value) ** 2).sqrt()
    return value + share * (own - value), spread.clamp(max=MOST_SPREAD)


def _familiarity(places: Tensor, conditions: Tensor) -> Tensor:
    """One at the rate and temperature of a reference, and zero far from all of them."""
    rate = (conditions[:, :1] / places[:, 1]).log() / REACH_LOG_RATE
    temperature = (conditions[:, 1:2] - places[:, 2]) / REACH_K
    return (-0.5 * (rate**2 + temperature**2).amin(-1)).exp()
