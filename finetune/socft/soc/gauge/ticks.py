"""Closing a tick: remember its load, take a reading, and correct the filter.

The same steps serve one tick of many cells and many ticks of one cell. Only the way of carrying a value from
one tick to the next differs, and the caller supplies that.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from socft.soc.gauge import doubts
from socft.soc.gauge.filtering import CAUSES, COLUMNS, DRIFT, EVIDENCE, EXCESS, SLOW_MEMORY, STATES
from socft.soc.gauge.reader import Past, Reading
from socft.soc.gauge.signals import HYSTERESIS_RATES, WINDOWS_S, constant, filled
from socft.soc.gauge.state import State
from socft.soc.gauge.weights import Weights

ANY_CAPACITY = 0.1  # the deviation of 1 / SOH - 1 among the cells of a pack, at its widest
LONGEST_KNOWN_S = 1e5  # every window has filled long before
BLIND_S = 5.0  # a tick with more than this of missing voltage gives no reading
ALIKE_TICKS = 4.0  # neighbouring readings of a real cell share their noise, so each counts for less
# Training windows last hours, too short to show self-discharge or a counter's slow errors. For each hour,
# and for each capacity passed, the SOC gains at least this variance.
LEAK_PER_H, LEAK_PER_CHARGE = 3e-7, 3e-6
ESTIMATE = STATES  # its column in the filter


class Carry(NamedTuple):
    """`fade(start, kept, added)` is start * kept + added. `correct` is `kalman_steps.one_step`."""

    fade: Callable[[Tensor, Tensor, Tensor], Tensor]
    correct: Callable[..., tuple[Tensor, Tensor, Tensor]]


def closed(network: Weights, state: State, sums: Tensor, row: Tensor, carry: Carry) -> State:
    """The parts of the state that a tick changes.

    `sums` is as the state's `open`. `row` is of the row that closes the tick: the four products, then the
    temperature and whether the voltage is missing.
    """
    open_s, integrals, changes, blind_s = sums.split([1, 4, 5, 1], 1)
    values, temperature_C, is_blind = row.split([4, 1, 1], 1)
    sighted = 1 - ((blind_s > BLIND_S) | ((open_s <= 0) & (is_blind > 0))).float()
    tick = torch.where(open_s > 0, integrals / open_s.clamp(min=1e-3), values)
    hours, moved = open_s / 3600, integrals[:, 1:2] / 3600

    new, means = _remembered(state, tick, open_s, moved, sighted, carry)
    reading = network.read(Past(means, new["known_s"], new["hysteresis"], temperature_C))
    gains, targets = doubts.alarm_steps(changes, tick[:, 1:2], open_s, reading)
    new["alarms"] = carry.fade(state["alarms"], 1 - gains * sighted, gains * sighted * targets)
    uncounted = doubts.raised(new["alarms"][:, :2]).sum(1, keepdim=True) * doubts.UNCOUNTED_VARIANCE_PER_H
    new |= _filtered(network, state, reading, (hours, moved, uncounted * hours), sighted, carry)
    return new | _concluded(network, state, new, reading, open_s * sighted, carry)


def window_gains(step_s: Tensor, known_s: Tensor) -> Tensor:
    """How far each of the 16 means moves towards a new value. With nothing known before, all the way."""
    rates = constant(1 / np.array(WINDOWS_S), step_s)
    gains = filled(step_s.clamp(min=1e-3) * rates) / filled(known_s.clamp(min=1e-3) * rates)
    return gains.clamp(max=1) @ constant(np.tile(np.eye(len(WINDOWS_S)), 4), gains)


def in_each_window(values: Tensor) -> Tensor:
    return values @ constant(np.eye(4).repeat(len(WINDOWS_S), 1), values)


def _remembered(
    state: State, tick: Tensor, open_s: Tensor, moved: Tensor, sighted: Tensor, carry: Carry
) -> tuple[State, Tensor]:
    """The recent load, and its means as the reader takes them. They start afresh after a blind tick."""
    turned = filled(moved.abs() * constant(HYSTERESIS_RATES, moved))
    kept = torch.cat([sighted, 1 - turned, 1 - turned], 1)
    added = torch.cat([open_s * sighted, turned * moved / (moved.abs() + 1e-9), turned], 1)
    before = torch.cat([state["known_s"], state["hysteresis"]], 1)
    known_s, hysteresis = carry.fade(before, kept, added).split([1, 4], 1)
    known_s = known_s.clamp(max=LONGEST_KNOWN_S)
    gains = window_gains(open_s, known_s)
    means = carry.fade(state["means"], 1 - gains, gains * in_each_window(tick))
    by_product = [part for pair in zip(tick.split(1, 1), means.split(4, 1), strict=True) for part in pair]
    return {"known_s": known_s, "hysteresis": hysteresis, "means": means}, torch.cat(by_product, 1)


def transition(
    network: Weights, hours: Tensor, awake_h: Tensor, moved: Tensor, passed: Tensor, more_variance: Tensor
) -> tuple[Tensor, Tensor]:
    """Over an interval, the filter is multiplied by the first and then gains the second."""
    variance, exponents = network.dynamics.wander(hours, passed)
    one = hours * 0 + 1
    kept = torch.cat([one, torch.exp(-exponents.clamp(max=30))], 1)
    by_column = torch.cat([kept, *[one] * (1 + CAUSES)], 1)
    gains = torch.cat(
        [
            variance + more_variance + LEAK_PER_H * hours + LEAK_PER_CHARGE * passed,
            filled(2 * exponents),
            moved,
            awake_h,
            moved,
        ],
        1,
    )
    places = [state * COLUMNS + state for state in range(STATES)] + [
        ESTIMATE,
        ESTIMATE + 1 + DRIFT,
        ESTIMATE + 1 + EXCESS,
    ]
    added = gains @ constant(np.eye(STATES * COLUMNS)[places], gains)
    return kept[:, :, None] * by_column[:, None], added.reshape(-1, STATES, COLUMNS)


def _filtered(
    network: Weights,
    state: State,
    reading: Reading,
    interval: tuple[Tensor, ...],
    sighted: Tensor,
    carry: Carry,
) -> State:
    hours, moved, more_variance = interval
    kept, added = transition(network, hours, hours, moved, moved.abs(), more_variance)
    seen = torch.cat([sighted, reading.biases * sighted], 1)
    target = (torch.cat([reading.soc, -reading.skew], 1) * sighted) @ constant(
        np.eye(2, COLUMNS, ESTIMATE), seen
    )
    noise = ALIKE_TICKS * reading.noise + 2e-5 * (reading.biases**2).sum(1, keepdim=True)
    before = state["filter"].reshape(-1, STATES, COLUMNS)
    after, surprises, variance = carry.correct(before, kept, added, seen, target, noise)
    surprises = surprises[:, ESTIMATE:] * constant([-1, *[1] * CAUSES], surprises)
    found = ((surprises[:, 1:] / variance)[:, :, None] * surprises[:, None]).reshape(-1, EVIDENCE)
    remembered = (1 - moved.abs() / SLOW_MEMORY).clamp(min=0) + found * 0
    return {
        "filter": after.reshape(-1, STATES * COLUMNS),
        "evidence": carry.fade(state["evidence"], remembered, found),
    }


def _concluded(
    network: Weights, state: State, new: State, reading: Reading, sighted_s: Tensor, carry: Carry
) -> State:
    soc_row = torch.cat([new["filter"][:, :1], new["filter"][:, ESTIMATE:COLUMNS]], 1)
    belief = network.dynamics.belief(soc_row.T, new["evidence"].T, (state["gap_prior"] + sighted_s * 0).T)
    soc, spread, drift, excess, excess_spread, *chances = (part[:, None] for part in belief)
    gain, targets = doubts.tension_steps(reading, soc, spread, sighted_s)
    tension = carry.fade(state["tension"], 1 - gain + targets * 0, gain * targets)
    spread, doubt = doubts.verdict(new["alarms"], tension, spread * reading.caution)
    share = 1 / (1 + excess.clamp(-0.3, 1.5))
    return {
        "tension": tension,
        "gap_chances": torch.cat(chances, 1),
        "soc": soc,
        "spread": spread,
        "doubt": doubt,
        "capacity_share": share,
        "capacity_spread": excess_spread * share * share,
        "offset_C": -drift,
        "soc_per_offset": _soc_per_offset(soc_row, new["evidence"] * network.dynamics.log_trust.exp()),
    }


def _soc_per_offset(soc_row: Tensor, evidence: Tensor) -> Tensor:
    """How the SOC would move with another offset, once the capacity has taken up what it can of that."""
    # In one discharge the two look alike, so a weak cell that is denied its offset must keep its SOC.
    row = evidence.reshape(-1, CAUSES, 1 + CAUSES)[:, EXCESS]
    taken_up = row[:, 1 + DRIFT, None] / (row[:, 1 + EXCESS, None].clamp(min=0) + ANY_CAPACITY**-2)
    return soc_row[:, 2 + EXCESS, None] * taken_up - soc_row[:, 2 + DRIFT, None]
