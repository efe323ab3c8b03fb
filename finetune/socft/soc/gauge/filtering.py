"""The Kalman filter that joins counted charge with the readings.

Its state is the SOC and the readings' lasting errors. Three causes of drift are kept apart, as Friedland
(1969) does: the current sensor's offset, the capacity, and charge that passed unseen in the last gap. The
filter runs as if there were none, and notes how each would have shown. Any prior on them then has its
posterior in closed form, so a sound sensor and a faulty one are weighed at the cost of one filter.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from socft.soc.gauge.reader import BIASES, Reading

STATES = 1 + BIASES
# The filter is one matrix: the covariance, then a column each for the estimate and for its sensitivity to the
# offset, the capacity and the jump. The evidence is [3, 4]: those three causes against the same four columns.
COLUMNS = STATES + 4
COLD_VARIANCE = 0.1
# Kinds of battery: the deviation of the offset in C, then the mean and deviation of 1 / SOH - 1.
SOUND, SLIGHT, FAULTY, WORN = (0.001, 0, 0.004), (0.007, 0, 0.025), (0.035, 0, 0.02), (0.005, 0.13, 0.1)
KINDS = (SOUND, SLIGHT, FAULTY, WORN)
# The slow states forget over this much charge passed, in capacities, so that they follow the cell's fade.
SLOW_MEMORY = 30.0


class Belief(NamedTuple):
    """Every tensor is [ticks]."""

    soc: Tensor
    spread: Tensor
    drift_per_h: Tensor  # minus the sensor's offset
    excess: Tensor  # 1 / SOH - 1
    excess_spread: Tensor
    carried_on: Tensor  # the chance that the load went on through the last gap
    jumped: Tensor  # the chance that something else happened in it


class Dynamics(nn.Module):
    """How fast the SOC and the lasting errors wander, and how common each kind of battery is."""

    def __init__(self) -> None:
        super().__init__()
        # For each hour and for each capacity passed: the SOC's variance, then each error's decay.
        rates = [[2e-6, 0.1, 0.1, 0.2, 2.0], [1e-5, 2.0, 0.7, 1.5, 8.0]]
        self.log_rates = nn.Parameter(torch.tensor(rates).log().flatten())
        self.log_chances = nn.Parameter(torch.tensor([0.55, 0.1, 0.25, 0.1]).log())
        self.log_trust = nn.Parameter(torch.zeros(1))

    def wander(self, hours: Tensor, passed: Tensor) -> tuple[Tensor, Tensor]:
        """The variance that the SOC gains, and the exponents by which the errors fade."""
        by_hour, by_charge = self.log_rates.exp().split(STATES)
        variance, exponents = (hours * by_hour + passed * by_charge).split([1, BIASES], -1)
        return variance, exponents

    def belief(self, soc_row: Tensor, evidence: Tensor, jump: Tensor | None) -> Belief:
        """Weighs each kind of battery, and each thing that may have happened in the last gap.

        `soc_row` is [5, ticks]: the SOC's variance, its estimate and its three sensitivities. `evidence` is
        [12, ticks]. `jump` is [5, ticks]: two chances, the mean of the first, and both variances.
        """
        variance, soc, by_drift, by_excess, by_jump = soc_row.unbind(0)
        d, dd, de, dj, e, _, ee, ej, j, _, _, jj = (evidence * self.log_trust.exp()).unbind(0)
        kinds = soc.new_tensor(KINDS)
        drift, drift_variance, odds = _posterior(d, dd, 0.0, kinds[:, :1] ** 2)
        by_excess = by_excess - by_drift * drift_variance * de
        excess, excess_variance, more = _posterior(
            e - de * drift, ee - de * de * drift_variance, kinds[:, 1:2], kinds[:, 2:] ** 2
        )
        odds = odds + more + self.log_chances[:, None]
        soc = soc + by_drift * drift + by_excess * excess
        variance = variance.clamp(min=0) + by_drift**2 * drift_variance + by_excess**2 * excess_variance
        if jump is None:
            weights, events = torch.softmax(odds, 0), soc.new_zeros(3, 1)
            drift = drift - drift_variance * de * excess
        else:
            ej = ej - de * dj * drift_variance
            by_jump = by_jump - by_drift * drift_variance * dj - by_excess * excess_variance * ej
            j, jj = j - dj * drift - ej * excess, jj - dj * dj * drift_variance - ej * ej * excess_variance
            chances, means, variances = _events(jump)
            moved, moved_variance, more = _posterior(j, jj, means, variances)
            odds = (odds - odds.amax(0, keepdim=True)) + more + torch.log(chances)
            weights = torch.softmax(odds.flatten(0, 1), 0).unflatten(0, (3, len(KINDS)))
            soc, variance = soc + by_jump * moved, variance + by_jump**2 * moved_variance
            excess = excess - excess_variance * ej * moved
            drift, events = drift - drift_variance * (de * excess + dj * moved), weights.sum(1)

        def mean(values: Tensor) -> Tensor:
            summed = (weights * values).sum(0)
            return summed if jump is None else summed.sum(0)

        best, usual = mean(soc), mean(excess)
        # A mean of sizes, not of squares: a remote chance of a large jump must not widen a 90 % interval.
        spread = mean(torch.sqrt(variance + (soc - best) ** 2 + 1e-7))
        excess_spread = torch.sqrt(mean(excess_variance + (excess - usual) ** 2))
        return Belief(best, spread, mean(drift), usual, excess_spread, events[1], events[2])

    def over_windows(self, reading: Reading, batch: dict[str, Tensor]) -> Belief:
        """What the filter would believe at each point of some windows without a gap, for training.

        The rows of one Cholesky factor are the filter's innovations, so there is no loop to differentiate.
        """
        shape, counted = batch["counted"].shape, batch["counted"]
        wandered, exponents = self.wander(batch["hours"][..., None], batch["passed"][..., None])
        with_soc = COLD_VARIANCE + wandered[..., 0].double()
        biases = reading.biases.reshape(*shape, BIASES).transpose(1, 2)
        exponents = exponents.transpose(1, 2)
        kept = torch.exp(-(exponents[..., None] - exponents[:, :, None]).abs().clamp(max=30))
        covariance = (biases[..., None] * biases[:, :, None] * kept).sum(1).double()
        covariance = covariance + torch.minimum(with_soc[..., None], with_soc[:, None])
        noise = reading.noise.reshape(shape) / batch["span"] + 2e-5 * (biases**2).sum(1)
        factor = torch.linalg.cholesky(covariance + torch.diag_embed(noise))
        columns = [with_soc, reading.soc.reshape(shape) - counted - 0.5, batch["awake_h"], counted]
        whitened = torch.linalg.solve_triangular(factor, torch.stack(columns, -1).double(), upper=False)
        explained = (whitened * whitened[..., :1]).cumsum(1).unbind(-1)
        zero = torch.zeros_like(counted)
        soc_row = [with_soc - explained[0], 0.5 + counted + explained[1]]
        soc_row += [batch["awake_h"] - explained[2], counted - explained[3], zero]
        innovations = torch.cat([whitened[..., 1:].float(), zero[..., None]], -1)
        evidence = (innovations[..., 1:, None] * innovations[..., None, :]).cumsum(1)
        return self.belief(torch.stack(soc_row).float().flatten(1), evidence.reshape(-1, 12).T, None)


def _posterior(pull: Tensor, firmness: Tensor, mean: Tensor | float, variance: Tensor) -> tuple[Tensor, ...]:
    """Of one cause with a normal prior: its mean and variance, and the log odds of that prior."""
    firmness = firmness.clamp(min=0)
    left, shrink = pull - firmness * mean, 1 + variance * firmness
    narrowed = variance / shrink
    odds = 0.5 * (mean * (pull + left) + narrowed * left * left - torch.log(shrink))
    return mean + narrowed * left, narrowed, odds


def _events(jump: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Nothing, the same load, or anything: the chance, mean and variance of each, as [3, 1, ticks]."""
    carried, other, mean, carried_variance, other_variance = jump.unbind(0)
    zero = mean * 0
    chances = torch.stack([1 - carried - other, carried, other]).clamp(min=1e-30)
    parts = chances, torch.stack([zero, mean, zero]), torch.stack([zero, carried_variance, other_variance])
    return parts[0][:, None], parts[1][:, None], parts[2][:, None]
