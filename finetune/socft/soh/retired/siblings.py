"""How a window may differ from the anchors because it comes from a sibling cell. Pretraining learns this.

The differences are a few causes and some noise. Whitening by their covariance gives coordinates in which
what siblings do not share counts for little, and what ageing alone does counts for much.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from socft.soh.networks.algebra import diagonal, steps, total, whiten
from socft.soh.retired.binning import BIN_FEATURES, WINDOW_FEATURES, Binned
from socft.soh.retired.deviations import at_points, factor, layers

# The causes before any training. The first are cosines across the window: of the voltage, in units of
# `UNIT`, then of the charge. Two go with the rate and the temperature, and the last have no shape yet.
SHIFTS, GAINS, BY_CONDITION, FREE = (0.6, 0.15, 0.1, 0.07), (0.5, 0.3, 0.2, 0.15), (-1.0, -1.5), 2
CAUSES = len(SHIFTS) + len(GAINS) + len(BY_CONDITION) + FREE
UNIT = 0.01  # volts, a share of the charge, or SOH
NOISE_V, NOISE_CONDITION = 2e-4, 0.2
# Added to a diagonal, as a share of it, so that single precision can always factorise the matrix.
DAMPING = 2e-4
# The cost of moving the causes. Without it they fit the habits of the few cell types that were trained on.
FIELD_COST, SIZE_COST = 5.0, 1.0


class Whitened(NamedTuple):
    gaps: Tensor  # [.., bins + 2, anchors]: from the window to each anchor
    excess: Tensor  # [.., anchors]: how much more SOH the causes would give each anchor
    unseen: Tensor  # [.., 1]: the variance of SOH from causes that the window cannot show
    strain: Tensor  # how far the network has moved the causes from where they start


class Siblings(nn.Module):
    shifts: Tensor
    gains: Tensor
    conditions: Tensor
    effects: Tensor

    def __init__(self, bins: int, width: int) -> None:
        super().__init__()
        self.along = layers(BIN_FEATURES + WINDOW_FEATURES, width, 4 * CAUSES + 2, 0.1)
        self.whole = layers(BIN_FEATURES + WINDOW_FEATURES, width, 2 * CAUSES + 2, 0.1)
        for name, table in _first_causes(bins).items():
            self.register_buffer(name, table)

    def forward(self, window: Binned, trust: Tensor) -> Whitened:
        context = window.of_window[..., None, :] + 0 * window.of_bins[..., :1]
        fields = trust * self.along(torch.cat([window.of_bins, context], -1)).transpose(-1, -2)
        overall = trust * self.whole(torch.cat([window.of_bins.mean(-2), window.of_window], -1))
        *shapes, telling, noises = fields.split([CAUSES] * 4 + [2], -2)
        sizes, effects, condition_noise = overall.split([CAUSES, CAUSES, 2], -1)
        sizes = factor(2 * sizes, 3)
        causes = self._causes(window, *shapes) * sizes[..., None]
        effects = UNIT * (self.effects + 2 * effects + 2 * telling.mean(-1)) * sizes

        covariance = _covariance(window, causes, noises, condition_noise)
        with_soh = (causes * effects[..., None]).sum(-2)[..., None]
        whitened = whiten(covariance, torch.cat([window.gaps, with_soh], -1))
        gaps, slope = whitened[..., :-1], whitened[..., -1:]
        unseen = (total(effects * effects) - (slope * slope).sum(-2)).clamp(min=0)
        strain = FIELD_COST * (fields * fields).mean() + SIZE_COST * (overall * overall).mean()
        return Whitened(gaps, (slope * gaps).sum(-2), unseen, strain)

    def _causes(self, window: Binned, shift: Tensor, gain: Tensor, ageing: Tensor) -> Tensor:
        """[.., causes, bins + 2]. A shift of the voltage moves charge across the edges of the bins."""
        moved = steps((self.shifts + at_points(shift)) * window.density[..., None, :])
        scaled = (self.gains + gain) * window.level[..., None, :] + ageing * window.ageing[..., None, :]
        charge = UNIT * (moved / window.unit[..., None, :] + scaled)
        return torch.cat([charge, self.conditions + 0 * charge[..., :1]], -1)


def _covariance(window: Binned, causes: Tensor, noises: Tensor, condition_noise: Tensor) -> Tensor:
    """Noise in the voltage at an edge takes from one bin what it gives to the next."""
    in_bins, at_edges = noises.unbind(-2)
    at_edges = NOISE_V * window.density * factor(2 * at_points(at_edges), 3)
    moved = steps(diagonal(at_edges)) / window.unit[..., None, :]
    rows = torch.cat([causes, torch.cat([moved, 0 * moved[..., :2]], -1)], -2)
    noise = torch.cat(
        [window.noise * factor(2 * in_bins, 3), NOISE_CONDITION * factor(condition_noise, 1)], -1
    )
    return rows.transpose(-1, -2) @ rows + diagonal(noise * noise + DAMPING * (rows * rows).sum(-2))


def _first_causes(bins: int) -> dict[str, Tensor]:
    waves = torch.cos(math.pi * torch.arange(4.0)[:, None] * torch.linspace(0, 1, bins + 1))
    shifts, gains = torch.zeros(2, CAUSES, bins + 1)
    conditions, effects = torch.zeros(CAUSES, 2), torch.zeros(CAUSES)
    shifts[:4], gains[4:8] = torch.tensor(SHIFTS)[:, None] * waves, torch.tensor(GAINS)[:, None] * waves
    shifts[8:10], conditions[8:10] = torch.tensor(BY_CONDITION)[:, None], torch.eye(2)
    effects[4] = 0.9 * GAINS[0]  # a cell that takes more charge at every voltage holds more
    gains = (gains[:, 1:] + gains[:, :-1]) / 2
    return {"shifts": shifts.clone(), "gains": gains, "conditions": conditions, "effects": effects}
