"""The measurement model: from one tick's signals to a reading of the SOC, and the ways in which it may err.

The cell's table turns a voltage into an SOC. The first layers correct what goes into that: the load before a
cold start, the hysteresis, the resistances. The last ones judge what comes out.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import hardtanh, linear, silu

from socft.soc.gauge import signals
from socft.soc.gauge.signals import CENTRE_V, WINDOWS_S, constant, filled, squashed
from socft.soc.gauge.table import (
    BLUR_SOC,
    KNEE_C,
    KNOTS,
    NODES_C,
    ROWS,
    SURFACE_SOC,
    TERMS,
)

BIASES = 3  # passing errors of the reading, which the filter follows
PROBES = (-2.0, -0.7, 0.0, 0.7, 2.0)  # in expected errors of the voltage
LEAST_RISE_V = 3e-4  # between two knots
LEAST_WIDTH = 0.003
# How much of the two quickest lags shows as resistance over the tick, and over each window.
SLOW_SHARES = ((0, 0.25, 0.45, 0.55, 0.6), (0, 0.05, 0.15, 0.3, 0.35))
FITTED_FEATURES, PROBED_FEATURES, CORRECTIONS = 22, 7, 8


class Past(NamedTuple):
    """What is known at each tick. Every tensor is [ticks, columns]."""

    means: Tensor  # as `signals.features` takes them
    known_s: Tensor  # for how long the load has been seen
    hysteresis: Tensor  # its two states from a start at zero, then the share of each that is known
    temperature_C: Tensor


class Reading(NamedTuple):
    """Every tensor is [ticks, columns]."""

    soc: Tensor
    noise: Tensor  # a variance, new at each tick
    biases: Tensor  # how much of each passing error is in this reading
    skew: Tensor  # how far it is off if the cell is colder, or more resistive, than its table has it
    caution: Tensor  # a factor on the filter's spread
    foreign: Tensor  # the log odds that this is not the cell of the table
    resistance: Tensor  # that the table expects, in volts for each C


def node_weights(temperature_C: Tensor) -> Tensor:
    """[..., NODES], whose product with a table is the table at these temperatures, which are [..., 1]."""
    passed = (temperature_C - constant(NODES_C[:-1], temperature_C)) / constant(
        np.diff(NODES_C), temperature_C
    )
    return _between_knots(passed.clamp(0, 1), len(NODES_C))


class Reader(nn.Module):
    def __init__(self, width: int, layers: int) -> None:
        super().__init__()
        # A scale and a shift for each layer: the few numbers that `--freeze embedding-only` fits to a cell.
        self.embedding = nn.Parameter(torch.zeros(2 * (layers + 1) * width))
        self.inlet = nn.Linear(signals.FEATURES + FITTED_FEATURES, width)
        self.layers = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.corrector = nn.Linear(width, CORRECTIONS)
        self.probed = nn.Linear(PROBED_FEATURES, width)
        self.head = nn.Linear(width, 9 + BIASES)
        with torch.no_grad():
            for parameter in (*self.corrector.parameters(), *self.head.parameters()):
                parameter.mul_(0.1)

    def forward(self, past: Past, table: Tensor) -> Reading:
        """`table` is [ticks, SIZE], at each tick's temperature."""
        with torch.no_grad():
            first = _FirstLook(past, table)
        hidden = self._layer(0, self.inlet, first.features)
        hidden = hidden + self._layer(1, self.layers[0], hidden)
        centre, offsets = first.corrected(torch.tanh(self.corrector(hidden) / 3) * 3)
        far_below, below, _, above, far_above = offsets.split(1, 1)
        width = (above - below) * 0.35 + (far_above - far_below) * 0.125 + LEAST_WIDTH
        skews = torch.cat([above + below, far_above + far_below], 1)
        probed = [centre * 3 - 1.5, torch.log(width) + 3.5, skews / width, (above - below) / width - 1.4]
        probed += [squashed((centre - first.soc) / width), torch.tanh((centre - 1) * 25) + 1]
        hidden = hidden + self.probed(torch.cat(probed, 1))
        for number, layer in list(enumerate(self.layers, 1))[1:]:
            hidden = hidden + self._layer(number, layer, hidden)
        shift, leans, sizes, foreign, errors = self.head(hidden).split([1, 2, 3, 1, BIASES + 2], 1)
        scale, noise, caution = torch.exp(4 * torch.tanh(sizes / 3)).split(1, 1)
        soc = centre + shift * (width + 0.01) + (skews * (leans + 0.15)).sum(1, keepdim=True)
        scale = scale * width
        noise = (scale * noise) ** 2 + (LEAST_WIDTH / 2) ** 2
        rest, _, slow, history = first.shares.split(1, 1)
        passing, skew_scale, skew = errors.split([BIASES, 1, 1], 1)
        biases = scale * (torch.cat([rest, slow, history], 1) + passing)
        skew = width * (first.polarised * 0.1 * torch.exp(torch.tanh(skew_scale) * 2) + skew)
        return Reading(soc, noise, biases, skew, caution, foreign * 3 - 3, first.resistance)

    def _layer(self, number: int, layer: nn.Module, inputs: Tensor) -> Tensor:
        assert isinstance(layer, nn.Linear)
        scale, shift = self.embedding.reshape(-1, 2, layer.out_features)[number]
        return silu(linear(inputs, layer.weight * (1 + scale[:, None]), layer.bias + shift))


class _FirstLook:
    """The table's own reading, with a plain guess at what happened before a cold start."""

    def __init__(self, past: Past, table: Tensor) -> None:
        rows, self.trail = table.split([ROWS * KNOTS, len(WINDOWS_S)], 1)
        rows = rows.reshape(-1, ROWS, KNOTS)
        self.rows, self.volts = rows[:, :TERMS], past.means[:, :1] + CENTRE_V
        known = filled(past.known_s / constant(WINDOWS_S, table))
        state, seen = past.hysteresis.split(2, 1)
        rate, rates, square = past.means[:, 5:6], past.means[:, 6:10], past.means[:, 15:16].clamp(min=0)
        self.unknown, self.unseen, usual = 1 - known, 1 - seen, torch.tanh(rates[:, 2:3])
        self.fast = torch.cat(
            [rate, rate / torch.sqrt(1 + square / KNEE_C**2), torch.sqrt(square + 0.01) - 0.1], 1
        )
        self.lags = rates * known + self.unknown * 0.6 * usual
        self.hysteresis = state + self.unseen * (0.6 * torch.tanh(4 * usual) - 0.2)

        passed = _passed(self._curve(self.hysteresis, self.fast, self.lags), self.volts)
        self.soc = _surface(passed) - (self.trail * self.lags).sum(1, keepdim=True)
        here = (rows @ _between_knots(passed, KNOTS)[:, :, None])[:, :, 0]
        measured = signals.features(past.means, known, past.temperature_C)
        self.features = torch.cat(
            [measured[0], self._expected(here, past.means, *measured[1:]), past.hysteresis], 1
        )

    def _expected(self, here: Tensor, means: Tensor, resistances: Tensor, shown: Tensor) -> Tensor:
        """Sets how far the voltage may be off, and why. Gives that as features."""
        _, loop, fast, slow, _, log_doubts = here.split([1, 2, 3, 4, 2, 4], 1)
        log_doubts = log_doubts.clamp(-9, 0.5)
        rest_V, charged_V, fast_share, slow_share = torch.exp(log_doubts).split(1, 1)
        fast_V, slow_V = _dot(fast, self.fast), _dot(slow, self.lags)
        history_V, loop_V = _dot(slow.abs(), self.unknown), _dot(loop.abs(), self.unseen)
        trail = _dot(self.trail, self.lags)
        side = (self.hysteresis.mean(1, keepdim=True) + 1) / 2
        errors_V = [
            torch.sqrt(rest_V**2 + (charged_V * side) ** 2 + 0.001**2),
            fast_share * fast_V,
            slow_share * (slow_V + 0.3 * trail),
            0.3 * history_V + 0.4 * loop_V,
        ]
        errors = torch.cat(errors_V, 1)
        self.error_V = torch.sqrt(_dot(errors, errors))
        self.shares = errors / self.error_V
        self.polarised = (fast_V + slow_V + 0.5 * trail) / self.error_V
        expected = _apparent_resistances(means, fast, slow)
        self.resistance = expected[:, 1:2]
        surprise = torch.tanh(resistances / expected - shown)
        self.surprise = surprise[:, 1:4].mean(1, keepdim=True)
        columns = [
            self.soc * 3 - 1.5,
            log_doubts * 0.6 + constant([3.2, 3.0, 1.5, 1.2], here),
            self.shares,
            torch.log(self.error_V) + 4.5,
            squashed(torch.cat([fast_V, slow_V, trail], 1) * 20),
            surprise * 3,
        ]
        return torch.cat(columns, 1)

    def corrected(self, corrections: Tensor) -> tuple[Tensor, Tensor]:
        """The SOC after these corrections, and how far it moves if the voltage is off by each of `PROBES`."""
        history, side, fast, slow, offset, reach, fast_trust, slow_trust = corrections.split(1, 1)
        # A resistance that is not as the table expects betrays a wrong temperature, or another unit.
        fast = fast * 0.2 + self.surprise * (0.4 + 0.5 * fast_trust)
        slow = slow * 0.3 + self.surprise * (0.3 + 0.5 * slow_trust)
        lags = (self.lags + self.unknown * history * 0.5) * torch.exp(slow)
        curve = self._curve(self.hysteresis + self.unseen * side, self.fast * torch.exp(fast), lags)
        probes_V = self.volts + self.error_V * (offset + torch.exp(reach * 0.5) * constant(PROBES, curve))
        surface = _surface(_passed(curve[:, None], probes_V[:, :, None]))[:, :, 0]
        return surface[:, 2:3] - _dot(self.trail, lags), surface - surface[:, 2:3]

    def _curve(self, hysteresis: Tensor, fast: Tensor, lags: Tensor) -> Tensor:
        trail = _dot(self.trail, lags)
        blur = torch.sqrt(trail * trail + BLUR_SOC**2) - BLUR_SOC
        terms = torch.cat([trail * 0 + 1, hysteresis, fast, lags, 5 * blur, 25 * blur * trail], 1)
        return (terms[:, None] @ self.rows)[:, 0]


def _apparent_resistances(means: Tensor, fast: Tensor, slow: Tensor) -> Tensor:
    """What a line through each window's voltage and current should show, by the table."""
    _, rate, _, square = means.split(len(WINDOWS_S) + 1, 1)
    swing = torch.sqrt((square - rate * rate).clamp(min=0) + 0.01)
    linear_part, knee, even = fast.split(1, 1)

    def volts(current: Tensor) -> Tensor:
        return knee * current / torch.sqrt(1 + current**2 / KNEE_C**2) + even * torch.sqrt(current**2 + 0.01)

    bent = (volts(rate + swing) - volts(rate - swing)) / (2 * swing)
    return (linear_part + bent + slow[:, :2] @ constant(SLOW_SHARES, slow)).clamp(min=0.003)


def _passed(curve_V: Tensor, volts: Tensor) -> Tensor:
    """The share of each interval of the curve that lies below the voltage. It needs no search."""
    rise_V = (curve_V[..., 1:] - curve_V[..., :-1]).detach().abs().clamp(min=LEAST_RISE_V)
    return hardtanh((volts + -curve_V[..., :-1]) * rise_V.reciprocal(), 0.0, 1.0)


def _between_knots(passed: Tensor, knots: int) -> Tensor:
    """Weights that interpolate: the first knot, plus the passed share of the rise over each interval."""
    return passed @ constant(np.diff(np.eye(knots), axis=0), passed) + constant(np.eye(1, knots), passed)


def _surface(passed: Tensor) -> Tensor:
    return passed @ constant(np.diff(SURFACE_SOC)[:, None], passed) + float(SURFACE_SOC[0])


def _dot(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(1, keepdim=True)
