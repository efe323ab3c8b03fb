"""How a charge may differ from a reference curve, and what each difference says about SOH.

Near a reference, a curve is the reference plus a few latent causes (ageing, a voltage shift, lost material)
and noise. A network draws each cause's shape from the reference itself, so it carries over to other
chemistries. The posterior over the causes is then exact for any voltage window.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from socft.soh.steps import MODES

FIXED_CAUSES = 1 + MODES  # ageing, and the measured modes
# Added to the diagonal, as a share of it, so that single precision can always solve for the causes.
DAMPING = 2e-5


class Shapes(NamedTuple):
    """All that depends on the references alone. The leading axes are [episodes, references]."""

    curve: Tensor  # [.., points]
    weights: Tensor  # [.., points]: one over the noise
    causes: Tensor  # [.., points, causes], in units of that noise
    effects: Tensor  # [.., causes]: the change of SOH with each
    places: Tensor


def layers(inputs: int, width: int, outputs: int, gain: float) -> nn.Sequential:
    last = nn.Linear(width, outputs)
    with torch.no_grad():
        last.weight.mul_(gain)
        last.bias.mul_(gain)
    return nn.Sequential(nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh(), last)


def at_points(intervals: Tensor) -> Tensor:
    padded = torch.cat([intervals[..., :1], intervals, intervals[..., -1:]], -1)
    return (padded[..., 1:] + padded[..., :-1]) / 2


def smoothed(intervals: Tensor) -> Tensor:
    points = at_points(intervals)
    return (points[..., 1:] + points[..., :-1]) / 2


def summed(intervals: Tensor) -> Tensor:
    """From intervals to points along the last axis, centred to keep single precision accurate."""
    total = torch.cat([torch.zeros_like(intervals[..., :1]), intervals.cumsum(-1)], -1)
    return total - total.mean(-1, keepdim=True)


def factor(logarithm: Tensor, limit: float) -> Tensor:
    """Between exp(-limit) and exp(limit): an unbounded scale drifts until the least squares break down."""
    return (limit * (logarithm / limit).tanh()).exp()


class Deviations(nn.Module):
    def __init__(self, width: int, causes: int) -> None:
        super().__init__()
        self.free = causes - FIXED_CAUSES
        self.along = layers(15, width, 4 * self.free + 1, 1.0)
        self.whole = layers(9, width, 2 * causes, 0.3)

    def forward(self, grid_V: Tensor, tables: Tensor, places: Tensor) -> Shapes:
        level, slope, _, support, *modes = tables.unbind(-1)
        step_V = grid_V.diff()[:, None]
        smooth = smoothed(level / step_V)
        density = at_points(smooth)
        peaks = (smooth - smoothed(smoothed(smoothed(smooth)))) * step_V
        local, whole = _describe(step_V, tables, places)
        fields = self.along(local).movedim(-1, -2)
        sizes, effects = self.whole(whole).chunk(2, -1)

        shift, *gains = fields[..., 1:, :].chunk(4, -2)
        bases = 0.02 * level, 0.03 * smoothed(slope), 0.5 * peaks
        stretched = torch.stack(
            [gain * base[..., None, :] for gain, base in zip(gains, bases, strict=True)]
        ).sum(0)
        free = 0.015 * at_points(shift) * density[..., None, :] + summed(stretched)
        fixed = torch.stack([summed(shape) for shape in (0.03 * slope, *modes)], -2)
        sizes = factor(sizes, 2)
        causes = torch.cat([fixed, free], -2) * sizes[..., None]

        noise = (0.001 * density + 5e-4) * factor(2 * at_points(fields[..., 0, :]), 3) + 1e-4
        weights = at_points((support > 0).to(level.dtype)).floor() / noise
        is_ageing = torch.arange(sizes.shape[-1], device=sizes.device) == 0
        effects = (0.03 * is_ageing + 0.02 * effects) * sizes
        scaled = (causes * weights[..., None, :]).transpose(-1, -2).contiguous()
        return Shapes(summed(level), weights, scaled, effects, places)


def _describe(step_V: Tensor, tables: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
    """Features of each interval and of each reference. None is a voltage, which would name the cell type."""
    level, slope, scatter, support, first_mode, *_ = tables.unbind(-1)
    soh, c_rate, _, fade, spread, charges = places.unbind(-1)
    total = level.sum(-1, keepdim=True) + 1e-6
    position = level.cumsum(-1) / total
    density = level / step_V + 0.02
    relative = slope / (level + 1e-3)
    whole = torch.stack(
        [
            8 * fade - 1,
            10 * (soh - soh.amin(-1, keepdim=True)).clamp(max=0.1) - 0.5,
            40 * spread - 1,
            charges.clamp(max=10).log() - 1.5,
            c_rate.log(),
            (slope.sum(-1) / total[..., 0]).asinh() - 1,
            (level * density.log()).sum(-1) / total[..., 0],
            (scatter.sum(-1) / total[..., 0] + 3e-3).log() + 3.5,
            (first_mode.abs().sum(-1) / total[..., 0] + 3e-3).log() + 4,
        ],
        -1,
    )
    local = [
        4 * position - 2,
        density.log(),
        relative.asinh() / 2,
        (scatter / (level + 1e-4) + 3e-3).log() / 2 + 1.7,
        support.clamp(min=1e-4).log() / 4,
        (step_V.log() + 4.5).expand_as(level),
    ]
    return torch.cat([torch.stack(local, -1), whole[..., None, :].expand(*level.shape, -1)], -1), whole


class Judge(nn.Module):
    """Weighs the references against a window, and pools what they say."""

    def __init__(self, width: int, causes: int) -> None:
        super().__init__()
        self.conditions = layers(4, width // 2, 2 * causes + 1, 0.1)
        self.verdict = layers(10, width // 2, 3, 0.3)

    def forward(
        self, shapes: Shapes, charge: Tensor, seen: Tensor, conditions: Tensor
    ) -> tuple[Tensor, Tensor]:
        """SOH and its standard deviation, for [episodes, windows] of charge on the grid."""
        soh, c_rate, temperature_C, fade = (shapes.places[:, None, :, column] for column in range(4))
        asked_c_rate, asked_C = conditions[..., :1], conditions[..., 1:2]
        unlike = [(asked_c_rate / c_rate).log(), asked_c_rate - c_rate, (asked_C - temperature_C) / 15]
        unlike = [difference.clamp(-3, 3) for difference in unlike]
        prior = self.conditions(torch.stack([*unlike, fade.expand_as(unlike[0]) * 5], -1))
        causes = shapes.effects.shape[-1]
        precision, pull = factor(2 * prior[..., :causes], 3), 2 * prior[..., causes:-1]

        points = seen.sum(-1, keepdim=True).clamp(min=1)
        change, variance, squares, log_volume = posterior(shapes, charge, seen, precision, pull)
        misfit = (squares / points + 0.05).log()

        count = points.log().expand_as(misfit)
        excess = misfit - misfit.amin(-1, keepdim=True)
        log_sd = (variance + 1e-6).log() / 2
        clues = [misfit / 2, excess, count - 3, (change / 0.04).tanh(), log_sd + 4.5, log_volume / 10 - 1]
        clues += [(change / 0.1).tanh() ** 2, unlike[0].abs(), unlike[2].abs(), fade.expand_as(misfit) * 5]
        sharpness, bonus, widening = self.verdict(torch.stack(clues, -1)).unbind(-1)
        share = (2 * (bonus + prior[..., -1]) - factor(sharpness + count / 2, 5) * excess).softmax(-1)

        value = (share * (soh + change)).sum(-1)
        errors = (2 * (log_sd + 2 * widening)).exp() + (soh + change - value[..., None]) ** 2
        return value, ((share * errors).sum(-1) + 0.002**2).sqrt()


def posterior(
    shapes: Shapes, charge: Tensor, seen: Tensor, precision: Tensor, pull: Tensor
) -> tuple[Tensor, ...]:
    """Least squares over the causes, for each of [episodes, windows, references].

    It gives the change of SOH from the reference, its variance, the squares left, and the log determinant.
    Each result is written in a form that is stationary at the solution, so its gradient is exact although
    none passes through the solver.
    """
    weights = shapes.weights[:, :, None] * seen[:, None]
    # The charge before the window is unknown, so a constant is projected out of everything.
    constant = weights / ((weights * weights).sum(-1, keepdim=True) + 1e-6).sqrt()

    def inside(points: Tensor) -> Tensor:
        return points * seen[:, None] - constant * (constant * points).sum(-1, keepdim=True)

    left = inside((charge[:, None] - shapes.curve[:, :, None]) * weights)
    precision, pull = precision.transpose(1, 2), pull.transpose(1, 2)
    effects = shapes.effects[:, :, None].expand_as(pull)
    gram = _gram(shapes.causes.detach(), seen, constant.detach())
    precision = precision + DAMPING * (gram * torch.eye(gram.shape[-1], device=gram.device)).sum(-1)
    targets = torch.stack([left @ shapes.causes + pull, effects], -1)
    causes, gains, log_volume = _solve(gram, precision.detach(), targets.detach())

    left = left - inside(causes @ shapes.causes.transpose(-1, -2))
    reach = inside(gains @ shapes.causes.transpose(-1, -2))
    strain = pull - precision * causes
    change = (effects * causes + gains * strain).sum(-1) + (reach * left).sum(-1)
    variance = (gains * (2 * effects - precision * gains)).sum(-1) - (reach * reach).sum(-1)
    squares = (left * left).sum(-1) + (strain * strain / precision).sum(-1)
    return tuple(part.transpose(1, 2) for part in (change, variance.clamp(min=0), squares, log_volume))


def _gram(causes: Tensor, seen: Tensor, constant: Tensor) -> Tensor:
    inside = causes[:, :, None] * seen[:, None, :, :, None]
    inside = inside - constant[..., None] * (constant @ causes)[..., None, :]
    return inside.transpose(-1, -2) @ inside


def _solve(gram: Tensor, precision: Tensor, targets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Gauss-Jordan elimination written out, because neither ONNX nor the C export has a solver."""
    identity = torch.eye(gram.shape[-1], device=gram.device)
    rows = torch.cat([gram + identity * precision[..., None], targets], -1)
    pivots = []
    for cause in range(len(identity)):
        # Rounding may take a pivot below its prior, which exact arithmetic never does.
        pivot = torch.maximum(rows[..., cause, :1], precision[..., cause : cause + 1])
        row = (rows[..., cause, 1:] / pivot)[..., None, :]
        rows = torch.where(identity[:, cause : cause + 1] > 0, row, rows[..., 1:] - rows[..., :1] * row)
        pivots.append(pivot)
    return rows[..., 0], rows[..., 1], torch.cat(pivots, -1).log().sum(-1)
