"""What happens before a row that does not simply follow the last: a cold start, a known SOC, or a gap."""

import numpy as np
import torch
from torch import Tensor

from socft.logs.run import GAP_S, PAUSE_FACTOR, PAUSE_S
from socft.soc.gauge.filtering import CAUSES, COLD_VARIANCE, COLUMNS, EVIDENCE, JUMP, STATES
from socft.soc.gauge.signals import CENTRE_V, QUIET_C, constant
from socft.soc.gauge.state import State
from socft.soc.gauge.ticks import ESTIMATE, LONGEST_KNOWN_S, in_each_window, transition, window_gains
from socft.soc.gauge.weights import Weights

UNCERTAIN_SOC = 0.005  # a short pause is a gap when the load varied enough to hide this much
# The chance of unseen charge in a sleep. Then, if a logger fails under load: of that load, of another.
DISTURBED, CARRIED_ON, CHANGED = 0.01, 0.7, 0.22
LARGEST_JUMP, WRONGLY_TOLD = 0.35, 0.03
_NEW_JUMP = np.eye(1, STATES * COLUMNS, COLUMNS - 1)


def interruptions(state: State, step_s: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
    """Whether the filter starts afresh at this row, and whether a gap comes before it."""
    variance = state["means"][:, 13:14] - state["means"][:, 5:6] ** 2
    is_pause = (step_s > PAUSE_S) & (step_s > PAUSE_FACTOR * state["last_row"][:, :1])
    hides_charge = (variance * step_s * step_s > (3600 * UNCERTAIN_SOC) ** 2) & (rate.abs() > QUIET_C)
    afresh = (state["started"] <= 0) | (state["told_spread"] > 0)
    return afresh, (step_s > GAP_S) | (is_pause & hides_charge)


def woken(network: Weights, state: State, step_s: Tensor, voltage_V: Tensor, rate: Tensor) -> State:
    """The state brought up to the time of this row, with no tick open. Only for an interrupted cell."""
    afresh, _ = interruptions(state, step_s, rate)
    settled, doubt_left = _gap_settled(network, state)
    last_rate, hours = state["last_row"][:, 2:], step_s / 3600
    awake_h = torch.where(step_s > GAP_S, 0.0, hours)
    prior, loaded = _gap_prior(state, hours, rate, rate * awake_h, doubt_left)

    moved, awake_h = state["open"][:, 2:3] / 3600 + rate * awake_h, state["open"][:, :1] / 3600 + awake_h
    kept, added = transition(
        network, hours, awake_h, moved, moved.abs() + loaded * prior[:, 2:3].abs(), hours * 0
    )
    carried = (settled["filter"].reshape(-1, STATES, COLUMNS) * kept + added).reshape(-1, STATES * COLUMNS)
    fresh, fresh_prior = _fresh(state)

    slept = (rate.abs() < QUIET_C) & (last_rate.abs() < QUIET_C) & ~afresh
    known_s = ((state["known_s"] + step_s) * slept.float()).clamp(max=LONGEST_KNOWN_S)
    resting = in_each_window((voltage_V - CENTRE_V) * constant([1, 0, 0, 0], rate))
    return state | {
        "open": state["open"] * 0,
        "known_s": known_s,
        "means": state["means"] + window_gains(step_s, known_s) * (resting - state["means"]),
        "hysteresis": state["hysteresis"] * (1 - loaded),
        "filter": torch.where(afresh, fresh, carried + constant(_NEW_JUMP, rate)),
        "evidence": settled["evidence"],
        "gap_prior": torch.where(afresh, fresh_prior, prior),
        "tension": state["tension"] * 0,
    }


def _fresh(state: State) -> tuple[Tensor, Tensor]:
    """A filter that knows only what it was told, and allows that even that is wrong."""
    told = (state["told_spread"] > 0).float()
    variance = COLD_VARIANCE * (1 - told) + state["told_spread"] ** 2
    soc = 0.5 + told * (state["told_soc"] - 0.5)
    fixed = np.diag([0.0] + [1.0] * (STATES - 1)) @ np.eye(STATES, COLUMNS)
    places = constant(np.eye(STATES * COLUMNS)[[0, ESTIMATE]], soc)
    matrix = torch.cat([variance, soc], 1) @ places + constant(fixed.ravel() + _NEW_JUMP, soc)
    return matrix, told * constant([0, WRONGLY_TOLD, 0, 0, LARGEST_JUMP**2], soc)


def _gap_prior(
    state: State, hours: Tensor, rate: Tensor, counted: Tensor, doubt_left: Tensor
) -> tuple[Tensor, Tensor]:
    """What may have passed unseen, and how much the gap looks like a logger that failed under load."""
    before, after = ((x.abs() / (2 * QUIET_C) - 0.5).clamp(0, 1) for x in (state["last_row"][:, 2:], rate))
    expected = state["means"][:, 7:8] * hours
    loaded = before * after * torch.exp(-(expected**4).clamp(max=30)) / (1 + (hours / 8) ** 2)
    # Until it has been seen for a while, the load says little about its own mean.
    unsure = 0.25 + 0.75 * torch.exp(-state["known_s"] / 400)
    other = DISTURBED + CHANGED * loaded + 0.03 * before * (1 - loaded)
    parts = [
        CARRIED_ON * loaded,
        other + doubt_left * (1 - loaded) * 0.9,
        expected.clamp(-1, 1) - counted,
        (unsure * expected.clamp(-1, 1)) ** 2 + 0.01**2,
        hours.clamp(0.05, LARGEST_JUMP) ** 2,
    ]
    return torch.cat(parts, 1), loaded


def _gap_settled(network: Weights, state: State) -> tuple[State, Tensor]:
    """Only one gap is weighed at a time. A likely jump in the last one becomes part of the filter.

    An unlikely one is dropped, and its chance is handed on to the next gap. Adding its variance at every
    sleep would soon wipe out the memory of a cell on a plateau.
    """
    carried, other = state["gap_chances"].split(1, 1)
    _, _, mean, carried_variance, other_variance = state["gap_prior"].split(1, 1)
    chance = (carried + other).clamp(1e-6, 1)
    taken = chance**4 / (chance**4 + (1 - chance) ** 4)
    mean = taken * carried * mean / chance
    variance = taken * (carried * carried_variance + other * other_variance) / chance

    evidence, matrix = (
        state["evidence"].reshape(-1, CAUSES, 1 + CAUSES),
        state["filter"].reshape(-1, STATES, COLUMNS),
    )
    pull, overlaps, firmness = (evidence[:, JUMP] * network.dynamics.log_trust.exp()).split([1, JUMP, 1], 1)
    narrowed = variance / (1 + variance * firmness)
    moved, one = mean + narrowed * (pull - firmness * mean), mean * 0 + 1
    effect = matrix[:, :, COLUMNS - 1]
    by_column = torch.cat([effect * narrowed, moved, -narrowed * overlaps, -one], 1)
    matrix = matrix + effect[:, :, None] * by_column[:, None]
    evidence = evidence - evidence[:, :, CAUSES:] * torch.cat([moved, narrowed * overlaps, one], 1)[:, None]
    evidence = evidence.reshape(-1, EVIDENCE) * constant(np.arange(EVIDENCE) < JUMP * (1 + CAUSES), mean)
    settled = {"filter": matrix.reshape(-1, STATES * COLUMNS), "evidence": evidence}
    return settled, (1 - taken) * chance * effect[:, :1].clamp(0, 1)
