"""The rules of `soh.sweeps`, a row at a time."""

from typing import NamedTuple

import torch
from torch import Tensor

from socft.logs.run import GAP_S
from socft.soh.charges import FALL_V, LEAST_C_RATE, SETTLING, strays
from socft.soh.sweeps import MOST_VOLTS_PER_C, REST_S, STEP_SETTLING, STEP_V


class Charge(NamedTuple):
    """Each field is [cells, 1]."""

    last_V: Tensor
    last_c_rate: Tensor
    idle_s: Tensor
    charging_V: Tensor  # at the last charging row, or zero when no charge is open
    charging_c_rate: Tensor
    charged: Tensor
    settles_at: Tensor
    before_V: Tensor
    after_V: Tensor


class Climb(NamedTuple):
    """The aligned voltage of the settled rows. The peak is zero until there is one."""

    start_V: Tensor
    peak_V: Tensor
    last_V: Tensor
    last_charged: Tensor
    warmth: Tensor  # the sum of the temperatures at the points that were crossed


class Events(NamedTuple):
    begins: Tensor
    settled: Tensor
    comes_to_rest: Tensor


def followed(was: Charge, step_s: Tensor, voltage_V: Tensor, c_rate: Tensor) -> tuple[Charge, Events]:
    charging, started, is_open = c_rate > LEAST_C_RATE, was.last_V > 0, was.charging_V > 0
    still = (c_rate.abs() <= LEAST_C_RATE) & (was.last_c_rate.abs() <= LEAST_C_RATE) & started
    idle_s = torch.where(still, (was.idle_s + step_s).clamp(max=2 * REST_S), 0.0)
    rested, broken = idle_s >= REST_S, (c_rate < -LEAST_C_RATE) | ((step_s > GAP_S) & ~still)
    allowed_V = FALL_V + MOST_VOLTS_PER_C * (was.charging_c_rate - c_rate).clamp(min=0)
    begins = charging & (~is_open | broken | (was.charging_V - voltage_V > allowed_V))
    added = torch.where(charging & started & (step_s <= GAP_S), c_rate * step_s / 3600, 0.0)
    charged = torch.where(begins, 0.0, was.charged) + added

    moved = (voltage_V - was.last_V).abs() > STEP_V
    changes = charging & started & strays(c_rate, was.last_c_rate) & (moved | begins)
    wait = STEP_SETTLING + (SETTLING - STEP_SETTLING) * begins.float()
    settles_at = torch.where(begins, 0.0, was.settles_at)
    settles_at = torch.where(changes, torch.maximum(settles_at, charged + wait), settles_at)
    comes_to_rest = is_open & rested
    now = Charge(
        voltage_V,
        c_rate,
        idle_s,
        torch.where(charging, voltage_V, torch.where(rested | broken, 0.0, was.charging_V)),
        torch.where(charging, c_rate, was.charging_c_rate),
        charged,
        settles_at,
        torch.where(begins, was.last_V * ((was.idle_s >= REST_S) & ~broken).float(), was.before_V),
        torch.where(comes_to_rest, voltage_V, torch.where(begins, 0.0, was.after_V)),
    )
    return now, Events(begins, charging & (charged >= settles_at), comes_to_rest)


def climbed(
    was: Climb, events: Events, ladder_V: Tensor, aligned_V: Tensor, charged: Tensor, temperature_C: Tensor
) -> tuple[Climb, Tensor, Tensor]:
    """Also which points this row crossed, and the charge at which it would have crossed each."""
    peak_V = torch.where(events.begins, 0.0, was.peak_V)
    crossed = (events.settled & (peak_V > 0) & (ladder_V > peak_V) & (ladder_V <= aligned_V)).float()
    left = (aligned_V - ladder_V) / (aligned_V - was.last_V).clamp(min=1e-6)
    now = Climb(
        torch.where(peak_V > 0, was.start_V, aligned_V),
        torch.where(events.settled, torch.maximum(peak_V, aligned_V), peak_V),
        torch.where(events.settled, aligned_V, was.last_V),
        torch.where(events.settled, charged, was.last_charged),
        torch.where(events.begins, 0.0, was.warmth) + temperature_C * crossed.sum(1, keepdim=True),
    )
    return now, crossed, charged - left * (charged - was.last_charged)
