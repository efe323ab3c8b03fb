"""From one window of a charge to SOH. The leading axes of every tensor here are [types, windows].

The window, and the same part of every anchor, is set beside the type's newest curve. A network says how much
capacity each has lost, as a correction to the rule that SOH is in proportion to the window's charge. A
Gaussian process then takes up what that leaves unexplained at the anchors, whose SOH is known.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from socft.soh.fade.tables import LIFTS_V, UNLIFTED
from socft.soh.networks.algebra import Bins, diagonal, squashed, steps, total, weighed, whiten

BINS, LEARNED = 10, 6
OF_WINDOW, OF_CURVE, OF_RESTS, DOUBTS = 2 * BINS + 19, BINS + 11, 6, 5
PLACES = BINS + 1 + 4 + 1  # the shape and size of a curve, its conditions, and the network's opinion of it
TRENDS = PLACES + 2
# Added to a diagonal, as a share of it, so that single precision can always factorise the matrix.
DAMPING = 1e-4
LEAST_SOH, MOST_SOH_OVER_NEWEST, MOST_SPREAD = 0.15, 1.3, 0.25


class Known(NamedTuple):
    """The buffers of `tables.tables`, for each of [types]."""

    ladder_V: Tensor
    curves: Tensor
    support: Tensor
    loads: Tensor
    places: Tensor
    cells: Tensor
    lifted: Tensor
    facts: Tensor

    @property
    def soh(self) -> Tensor:
        return self.places[:, None, :, 0]

    @property
    def share(self) -> Tensor:
        return self.places[:, None, :, 2]

    @property
    def newest_soh(self) -> Tensor:
        return self.facts[:, None, :1]


class Described(NamedTuple):
    """Where there is an axis of curves, the anchors come first and the window last."""

    of_window: Tensor  # [.., OF_WINDOW]
    of_curves: Tensor  # [.., curves, OF_CURVE]
    of_lift: Tensor  # [.., PLACES]: how a lift of the voltage would move the window
    ratio: Tensor  # [.., curves]: the charge over the newest curve's
    cover: Tensor  # [.., anchors]: how much of the window its charges crossed


def described(known: Known, charge: Tensor, seen: Tensor, load: Tensor, conditions: Tensor) -> Described:
    bins = Bins(seen, BINS)
    binned = torch.cat([bins.of_anchors(known.curves), bins.sum(steps(charge))[..., None]], -1)
    binned, lifted = binned.transpose(-1, -2).clamp(min=0), bins.of_anchors(known.lifted).transpose(-1, -2)
    newest = lifted[..., UNLIFTED : UNLIFTED + 1, :]
    floor = 0.02 * newest.mean(-1, keepdim=True) + 1e-5
    ratio = (total(binned) + floor) / (total(newest) + floor)
    shape = ((binned + floor) / (newest + floor) / ratio).log()

    widths = bins.weights / (total(bins.weights) + 1e-6)
    ends = torch.cat([widths[..., :1, :], widths.mean(-2, keepdim=True), widths[..., -1:, :]], -2)
    loads = torch.cat([ends @ known.loads.transpose(1, 2)[:, None], ends @ load[..., 1:, None]], -1)
    usual_load = weighed(loads[..., :-1], known.share)
    temperature_C = torch.cat(
        [known.places[:, None, :, 1] + 0 * conditions[..., :1], conditions[..., :1]], -1
    )
    warmer_K = temperature_C - total(known.share * temperature_C[..., :-1])
    of_curves = [
        squashed(6 * shape),
        squashed(6 * ratio.log()),
        squashed(3 * (loads - usual_load[..., None]).transpose(-1, -2)),
        squashed(warmer_K / 12)[..., None],
        squashed(10 * (total(binned) - total(newest))),
        *_lift(binned + floor, lifted + floor),
    ]
    cover = (ends[..., 1:2, :] @ known.support.transpose(1, 2)[:, None])[..., 0, :]
    of_window = [*_window(known, bins, newest[..., 0, :] + floor[..., 0, :]), usual_load]
    of_window += _ageing(known, of_curves[1][..., :-1, 0])
    of_lift = _moved_by_lift(known, bins, binned + floor)
    return Described(torch.cat(of_window, -1), torch.cat(of_curves, -1), of_lift, ratio[..., 0], cover)


def _moved_by_lift(known: Known, bins: Bins, binned: Tensor) -> Tensor:
    """A lift carries charge over the edges of the bins. The anchors most like the window say how much."""
    own = binned[..., -1, :]
    gaps = (binned[..., :-1, :] / own[..., None, :]).log()
    near = known.share / ((gaps * gaps).mean(-1) + 1e-3) ** 2
    density = (near / total(near)) @ known.curves / steps(known.ladder_V)[:, None]
    padded = torch.cat([density[..., :1], density, density[..., -1:]], -1)
    moved = -steps(bins.at_edges(padded[..., 1:] + padded[..., :-1]))
    size = total(moved) / total(own)
    return squashed(0.1 * torch.cat([moved / own - size, size, 0 * own[..., : PLACES - BINS - 1]], -1))


def _lift(binned: Tensor, lifted: Tensor) -> list[Tensor]:
    """Which lift of the newest curve has each curve's shape, how well, and how much charge that leaves."""
    roots, lifted_roots = (binned / total(binned)).sqrt(), (lifted / total(lifted)).sqrt()
    misfit = ((1 - roots @ lifted_roots.transpose(-1, -2)).clamp(min=0) + 1e-4).log()
    weights = (-2 * misfit).softmax(-1)
    lifts = squashed(40 * torch.as_tensor(LIFTS_V, dtype=binned.dtype, device=binned.device))
    lift = total(weights * lifts)
    return [
        lift,
        (total(weights * (lifts - lift) ** 2) + 1e-3).sqrt(),
        squashed(6 * (total(binned).log() - weights @ total(lifted).log())),
        total(weights * misfit) / 2 + 3.5,
        misfit[..., UNLIFTED : UNLIFTED + 1] / 2 + 3.5,
    ]


def _window(known: Known, bins: Bins, newest: Tensor) -> list[Tensor]:
    """Where the window lies on the newest curve, and what that curve is like."""
    curve, ladder_V = known.lifted[:, None, UNLIFTED] / known.newest_soh, known.ladder_V[:, None]
    inside = total(newest) / known.newest_soh
    below = total(curve * (bins.index < bins.first).to(curve.dtype))
    above = (total(curve) - below - inside).clamp(min=0)
    density = (newest / (bins.sum(steps(ladder_V)) + 1e-5)).log().clamp(-4, 5)
    edges_V = bins.at_edges(ladder_V)
    # The charge that more resistance would bring into the window, or push out of it.
    moved = (bins.before[..., -1:, :] @ known.lifted.transpose(1, 2)[:, None])[..., 0, 1::3]
    of_type = [4 * total(curve) - 3.4, known.facts[:, None, 2:3].log(), 15 * known.facts[:, None, 3:] - 1]
    return [
        1.5 * (density - density.mean(-1, keepdim=True)),
        (BINS * newest / total(newest)).log(),
        density.mean(-1, keepdim=True) - 0.7,
        1.5 * inside.log() + 1.7,
        4 * below - 1,
        4 * above - 1,
        (above + 0.01).log() / 1.5 + 1.5,
        3 * (edges_V[..., :1] - ladder_V[..., -1:]) + 1.5,
        squashed(4 * ((moved + 1e-3) / (total(newest) + 1e-3)).log()),
        *(fact + 0 * inside for fact in of_type),
    ]


def _ageing(known: Known, size: Tensor) -> list[Tensor]:
    """How much of a life the anchors span, and how the window's charge follows SOH among them."""
    centred = known.soh - total(known.share * known.soh)
    variance = total(known.share * centred * centred)
    slope = total(known.share * centred * size) / (variance + 4e-4) / 6
    facts = [(variance + 1e-5).log() / 3 + 2.8, known.facts[:, None, 1:2].clamp(max=4).log()]
    return [squashed(slope), *(fact + 0 * slope for fact in facts)]


def rests(known: Known, charge: Tensor, seen: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
    """What the rests show, or zeros; and whether there is one. Resistance does not move a resting voltage."""
    bins, curve = Bins(seen, 1), known.lifted[:, None, UNLIFTED]
    rest_V = conditions[..., 1:3]
    given = (rest_V > 0).to(curve.dtype)
    ladder_V = known.ladder_V[:, None, None]
    reached = (rest_V + known.facts[:, None, 3:])[..., None] - ladder_V[..., :-1]
    on_curve = ((reached / steps(ladder_V)).clamp(0, 1) * curve[..., None, :]).sum(-1)
    below = total(curve * (bins.index < bins.first).to(curve.dtype))
    edges = torch.cat([below, below + bins.sum(curve)], -1)
    outside = bins.at_edges(charge) - torch.cat([0 * below, conditions[..., 3:]], -1)
    between = (conditions[..., 3:] + 0.01) / (steps(on_curve).clamp(min=0) + 0.01)
    both = given[..., :1] * given[..., 1:]
    features = [
        given,
        given * squashed(10 * (edges - on_curve - outside)),
        both * squashed(5 * between.log()),
    ]
    features.append(both * (4 * conditions[..., 3:] - 1.5))
    return torch.cat(features, -1), given.amax(-1, keepdim=True)


def quiet(inputs: int, outputs: int) -> nn.Linear:
    """A layer that starts near zero, so that an untrained network gives the rule and a plain kernel."""
    layer = nn.Linear(inputs, outputs)
    with torch.no_grad():
        layer.weight.mul_(0.1)
        layer.bias.mul_(0.1)
    return layer


def scale(logits: Tensor, reach: float) -> Tensor:
    """A positive factor that starts at one."""
    return (reach * (2 * logits / reach).tanh()).exp()


def process(
    known: Known, cover: Tensor, left: Tensor, places: Tensor, settings: Tensor
) -> tuple[Tensor, ...]:
    """What is `left` at the anchors, carried to the window: its mean and variance, and their misfit.

    The kernel is a constant, a line, a Matérn curve, and an offset that the charges of one cell share.
    """
    length, curved, straight, noise, by_cell = settings.split(1, -1)
    places = places - known.share[..., None, :] @ places[..., :-1, :]
    products, squares = places @ places.transpose(-1, -2), (places * places).sum(-1)
    apart = (squares[..., None] + squares[..., None, :] - 2 * products).clamp(min=0)
    apart = ((apart + 1e-4).sqrt() / length[..., None]).clamp(max=25)
    kernel = 1 + straight[..., None] * products + curved[..., None] * (1 + apart) * (-apart).exp()
    prior = 1 + straight * squares + curved
    # An anchor counts by its share of the charges, and for little where they did not cross the window.
    weight = known.share * cover**4 + 1e-6
    noise = 0.005 * noise / weight + DAMPING * prior[..., :-1]
    among = kernel[..., :-1, :-1] + 0.02 * by_cell[..., None] * known.cells[:, None] + diagonal(noise)
    mean = total(weight * left) / total(weight)
    reach, labels = whiten(among, torch.stack([kernel[..., :-1, -1], left - mean], -1)).unbind(-1)
    variance = (prior[..., -1:] - total(reach * reach)).clamp(min=0)
    return mean + total(reach * labels), variance, total(known.share * (left - mean) ** 2)


def _trends(known: Known, places: Tensor, left: Tensor) -> Tensor:
    """How each of `places` follows SOH among the anchors, and how far the window is from the nearest."""
    centred = known.soh - total(known.share * known.soh)
    weights = known.share * centred / (total(known.share * centred * centred) + 4e-4)
    slopes = (weights[..., None, :] @ places[..., :-1, :])[..., 0, :]
    gaps = places[..., :-1, :] - places[..., -1:, :]
    nearest = (gaps * gaps).mean(-1).amin(-1, keepdim=True)
    return torch.cat([squashed(slopes / 4), total(weights * left), (nearest + 1e-3).log() / 2 + 1.5], -1)


def _discounted(places: Tensor, direction: Tensor) -> Tensor:
    """Distances count for less along a direction in which siblings differ."""
    squared = 1 + total(direction * direction)
    return places - (places @ direction[..., None]) * (direction / (squared + squared.sqrt()))[..., None, :]


class Reader(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.window = nn.Sequential(nn.Linear(OF_WINDOW, width), nn.Tanh())
        self.guide, self.curve = nn.Linear(width, 2 * width), nn.Linear(OF_CURVE, width)
        self.body = nn.Sequential(nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.opinion = quiet(width, 2 + LEARNED)
        self.kernel = nn.Sequential(
            nn.Linear(2 * width + TRENDS, width // 2), nn.Tanh(), quiet(width // 2, 3 * PLACES + 5)
        )
        self.verdict = nn.Sequential(
            nn.Linear(2 * width + DOUBTS + OF_RESTS, width // 2), nn.Tanh(), quiet(width // 2, 2)
        )

    def forward(
        self, known: Known, charge: Tensor, seen: Tensor, load: Tensor, conditions: Tensor
    ) -> tuple[Tensor, Tensor]:
        """SOH and its standard deviation."""
        found = described(known, charge, seen, load, conditions)
        window = self.window(found.of_window)
        gain, offset = self.guide(window)[..., None, :].split(int(window.shape[-1]), -1)
        hidden = self.body(self.curve(found.of_curves) * (1 + gain) + offset)
        slope, shift, learned = self.opinion(hidden).split([1, 1, LEARNED], -1)
        fade = squashed(2 * (found.ratio - 1)) / 2 * (1 + slope[..., 0]) + 0.1 * shift[..., 0]
        opinion = known.newest_soh * (1 + fade)

        left, own = known.soh - opinion[..., :-1], hidden[..., -1, :]
        places = torch.cat([found.of_curves[..., : PLACES - 1], 20 * fade[..., None]], -1)
        trends = _trends(known, places, left)
        weights, *harmless, settings = self.kernel(torch.cat([window, own, trends], -1)).split(
            [PLACES] * 3 + [5], -1
        )
        places = places * scale(weights, 2.5)[..., None, :]
        for direction in (found.of_lift + 3 * harmless[0], 3 * harmless[1]):
            places = _discounted(places, direction * scale(weights, 2.5))
        places = torch.cat([0.2 * places, learned], -1)
        correction, variance, misfit = process(known, found.cover, left, places, scale(settings, 4))
        value = opinion[..., -1:] + correction

        doubts = [
            (variance + 1e-3).log() / 2 + 1.5,
            (misfit + 1e-6).log() / 3 + 3.5,
            squashed(20 * (known.soh.amin(-1, keepdim=True) - value)),
            squashed(10 * (known.newest_soh - value)),
            3 * total(known.share * found.cover) - 3,
        ]
        of_rests, has_rest = rests(known, charge, seen, conditions)
        clues = torch.cat([window, own, *doubts, of_rests], -1)
        by_rests, widening = self.verdict(clues).split(1, -1)
        value = value + 0.1 * has_rest * by_rests
        bounded = torch.minimum(value.clamp(min=LEAST_SOH), MOST_SOH_OVER_NEWEST * known.newest_soh)
        spread = 0.02 * scale(widening, 2.5) + (value - bounded).abs()
        return bounded[..., 0], spread[..., 0].clamp(max=MOST_SPREAD)
