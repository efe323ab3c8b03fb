"""What the networks that read one constant current share: its curve, from a run or a row at a time."""

from collections.abc import Iterable
from functools import cache
from typing import Any

import torch
from torch import Tensor

from socft.learning.network import Estimate
from socft.logs.run import GAP_S, Run
from socft.soh import charges
from socft.soh.charges import LEAST_POINTS
from socft.soh.networks.charge_reader import ChargeReader, as_tensor, published
from socft.soh.steps import Grid

SCALARS = 14


def steady_parts(runs: Iterable[Run]) -> list[Run]:
    """A run that is repeated stays one object, since that is how a recipe's repeats are counted."""
    return list(map(cache(charges.steady_part), runs))


class StepReader(ChargeReader):
    grid_V: Tensor
    alignment: Tensor

    def __init__(self, points: int, **sizes: Any) -> None:
        super().__init__(points=points, **sizes)
        self.register_buffer("grid_V", torch.linspace(3.4, 4.2, points))
        self.register_buffer("alignment", torch.tensor([0.0, 1.0]))  # volts per C, and the usual rate

    def read(self, charge: Tensor, seen: Tensor, conditions: Tensor) -> tuple[Tensor, Tensor]:
        """SOH and its spread from [windows, points] of charge, which is zero where not `seen`.

        `conditions` is [windows, 3]: the C-rate, the temperature, and the cycle count or −1.
        """
        raise NotImplementedError

    @property
    def grid(self) -> Grid:
        return Grid(self.grid_V.double().numpy(), *self.alignment.tolist())

    def take_grid(self, grid: Grid) -> None:
        self.grid_V, self.alignment = as_tensor(grid.voltage_V), as_tensor([grid.volts_per_C, grid.c_rate])

    def estimate(self, run: Run) -> Estimate:
        """One value, from the longest settled step of a charge."""
        return super().estimate(charges.steady_part(run))

    @property
    def state_size(self) -> int:
        return len(self.grid_V) + SCALARS

    def step(self, state: Tensor, step_s: Tensor, signals: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """It finds the charges itself and holds its estimate between them. Zero spread means none yet."""
        step_s, (voltage_V, c_rate, temperature_C) = step_s[:, None], signals.split(1, 1)
        stretch, settled, sweep, held, charge = state.split([5, 3, 3, 3, len(self.grid_V)], 1)
        stretch, goes_on, has_settled = _follow_stretch(stretch, step_s, voltage_V, c_rate)

        last_V, start_V, peak_V = sweep.split(1, 1)
        counting = goes_on & (peak_V > 0)
        added = torch.cat([step_s, c_rate * step_s / 3600, temperature_C * step_s], 1)
        settled = torch.where(counting, settled + added, 0.0)
        elapsed_s, charged, warmth = settled.split(1, 1)
        mean_c_rate = _mean_c_rate(charged, elapsed_s, c_rate)
        aligned_V = voltage_V - self.alignment[:1] * (mean_c_rate - self.alignment[1:])

        crossed = (counting & (self.grid_V > peak_V) & (self.grid_V <= aligned_V)).float()
        left = (aligned_V - self.grid_V) / (aligned_V - last_V).clamp(min=1e-6)
        charge = torch.where(crossed > 0, charged - left * added[:, 1:2], charge)
        start_V = torch.where(counting, start_V, aligned_V)
        peak_V = torch.where(counting, torch.maximum(peak_V, aligned_V), aligned_V * has_settled.float())
        seen = ((self.grid_V > start_V) & (self.grid_V <= peak_V)).float()

        is_due = (crossed.sum(1, keepdim=True) > 0) & (seen.sum(1, keepdim=True) >= LEAST_POINTS)
        mean_C, no_cycle = warmth / elapsed_s.clamp(min=1e-6), torch.full_like(warmth, -1.0)
        conditions = torch.cat([mean_c_rate.clamp(min=charges.LEAST_C_RATE), mean_C, no_cycle], 1)
        held = torch.cat([held[:, :2], held[:, 2:] * counting.float()], 1)
        fresh = torch.stack(self.read(charge * seen, seen, conditions), 1)
        held = torch.where(is_due, published(held, fresh, charged), held)
        state = torch.cat([stretch, settled, aligned_V, start_V, peak_V, held, charge], 1)
        return held[:, 0], held[:, 1], state


def _mean_c_rate(charged: Tensor, elapsed_s: Tensor, at_first: Tensor) -> Tensor:
    return torch.where(elapsed_s > 0, 3600 * charged / elapsed_s.clamp(min=1e-6), at_first)


def _follow_stretch(stretch: Tensor, step_s: Tensor, voltage_V: Tensor, c_rate: Tensor) -> tuple[Tensor, ...]:
    """By the rules of `soh.charges`: does this row go on with a steady charge, and has that settled?"""
    last_V, last_c_rate, elapsed_s, charged, settling = stretch.split(1, 1)
    charging = c_rate > charges.LEAST_C_RATE
    joined = (last_c_rate > charges.LEAST_C_RATE) & (step_s <= GAP_S) & (voltage_V - last_V > -charges.FALL_V)
    goes_on = charging & joined & ~charges.strays(c_rate, _mean_c_rate(charged, elapsed_s, last_c_rate))
    follows_change = (last_V > 0) & charges.strays(last_c_rate, c_rate)
    settling = torch.where(goes_on, settling, charges.SETTLING * follows_change.float())
    elapsed_s = torch.where(goes_on, elapsed_s + step_s, 0.0)
    charged = torch.where(goes_on, charged + c_rate * step_s / 3600, 0.0)
    stretch = torch.cat([voltage_V, c_rate, elapsed_s, charged, settling], 1)
    return stretch, goes_on, charging & (charged >= settling)
