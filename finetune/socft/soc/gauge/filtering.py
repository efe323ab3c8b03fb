"""The Kalman filter that joins counted charge with the readings.

Its state is the SOC and the readings' passing errors. Four lasting causes of error are kept apart, as
Friedland (1969) does: a cell that is not as its table says, the current sensor's offset, the capacity, and
charge that passed unseen in the last gap. The filter runs as if there were none, and notes how each would
have shown. Any prior on them then has its posterior in closed form, so a sound battery and a faulty one are
weighed at the cost of one filter.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from socft.soc.gauge.reader import BIASES, Reading

STATES = 1 + BIASES
SKEW, DRIFT, EXCESS, JUMP = range(CAUSES := 4)
# The filter is one matrix: the covariance, then a column each for the estimate and for its sensitivity to
# each cause. The evidence has a row for each cause, against the same last columns.
COLUMNS, EVIDENCE = STATES + 1 + CAUSES, CAUSES * (1 + CAUSES)
COLD_VARIANCE = 0.1
# Kinds of battery: the deviations of the skew, of the offset in C and of 1 / SOH - 1, then the mean of that.
KINDS = {
    "sound": (0.2, 0.001, 0.004, 0),
    "another unit": (1.0, 0.001, 0.01, 0),
    "slight errors": (0.5, 0.007, 0.025, 0),
    "faulty sensors": (1.0, 0.033, 0.02, 0),
    "worn": (1.0, 0.005, 0.1, 0.13),
}
# Training shows far more faults than service does, so out of training each kind gains these log odds.
IN_SERVICE = (1.5, 1.0, 1.5, 0.0, 0.5)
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
        rates = [[3e-7, 0.1, 0.1, 1.5], [1.5e-6, 2.0, 1.0, 10.0]]
        self.log_rates = nn.Parameter(torch.tensor(rates).log().flatten())
        self.log_chances = nn.Parameter(torch.tensor([0.35, 0.2, 0.05, 0.3, 0.1]).log())
        self.log_skews = nn.Parameter(torch.zeros(len(KINDS)))
        self.log_trust = nn.Parameter(torch.full((1,), -0.7))

    def wander(self, hours: Tensor, passed: Tensor) -> tuple[Tensor, Tensor]:
        """The variance that the SOC gains, and the exponents by which the errors fade."""
        by_hour, by_charge = self.log_rates.exp().split(STATES)
        variance, exponents = (hours * by_hour + passed * by_charge).split([1, BIASES], -1)
        return variance, exponents

    def belief(self, soc_row: Tensor, evidence: Tensor, jump: Tensor | None) -> Belief:
        """Weighs each kind of battery, and each thing that may have happened in the last gap.

        `soc_row` is [6, ticks]: the SOC's variance, its estimate and its sensitivities. `evidence` is
        [EVIDENCE, ticks]. `jump` is [5, ticks]: two chances, the mean of the first, and both variances.
        """
        found = _Posterior(soc_row, evidence * self.log_trust.exp(), CAUSES if jump is not None else JUMP)
        skew, drift, excess, usual_excess = soc_row.new_tensor(list(KINDS.values())).split(1, 1)
        odds = self.log_chances[:, None] + found.take(SKEW, 0.0, (skew * self.log_skews.exp()[:, None]) ** 2)
        odds = odds + found.take(DRIFT, 0.0, drift**2) + found.take(EXCESS, usual_excess, excess**2)
        excess_variance = found.narrowed
        if jump is None:
            weights, events = torch.softmax(odds, 0), soc_row.new_zeros(3, 1)
        else:
            chances, means, variances = _events(jump)
            odds = odds + soc_row.new_tensor(IN_SERVICE)[:, None]
            odds = (
                (odds - odds.amax(0, keepdim=True)) + found.take(JUMP, means, variances) + torch.log(chances)
            )
            weights = torch.softmax(odds.flatten(0, 1), 0).unflatten(0, (3, len(KINDS)))
            events = weights.sum(1)
        soc, variance, drift, excess = (
            found.means[None],
            found.variance,
            found.means[DRIFT],
            found.means[EXCESS],
        )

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
        causes = [reading.skew.reshape(shape), batch["awake_h"], counted]
        columns = [with_soc, reading.soc.reshape(shape) - counted - 0.5, *causes]
        whitened = torch.linalg.solve_triangular(factor, torch.stack(columns, -1).double(), upper=False)
        known, estimate, skew, drift, excess = (whitened * whitened[..., :1]).cumsum(1).unbind(-1)
        zero = torch.zeros_like(counted)
        soc_row = [
            with_soc - known,
            0.5 + counted + estimate,
            -skew,
            causes[1] - drift,
            counted - excess,
            zero,
        ]
        innovations = torch.cat([whitened[..., 1:].float(), zero[..., None]], -1)
        evidence = (innovations[..., 1:, None] * innovations[..., None, :]).cumsum(1)
        return self.belief(torch.stack(soc_row).float().flatten(1), evidence.reshape(-1, EVIDENCE).T, None)


class _Posterior:
    """Takes the causes one at a time, each with a normal prior, and corrects what depends on it."""

    def __init__(self, soc_row: Tensor, evidence: Tensor, causes: int) -> None:
        variance, soc, *effects = soc_row.unbind(0)
        rows = evidence.unbind(0)
        self.pulls = [rows[cause * (1 + CAUSES)] for cause in range(causes)]
        self.overlaps = {
            (a, b): rows[a * (1 + CAUSES) + 1 + b] for a in range(causes) for b in range(a, causes)
        }
        # Of the SOC, under the key None, and of each cause that has been taken.
        self.means: dict[int | None, Tensor] = {None: soc}
        self.effects: dict[int | None, dict[int, Tensor]] = {None: dict(enumerate(effects))}
        self.variance = self.narrowed = variance.clamp(min=0)

    def take(self, cause: int, mean: Tensor | float, variance: Tensor) -> Tensor:
        """Gives the log odds of this prior."""
        pull, firmness = self.pulls[cause], self.overlaps[cause, cause].clamp(min=0)
        left, shrink = pull - firmness * mean, 1 + variance * firmness
        self.narrowed = variance / shrink
        found, later = mean + self.narrowed * left, range(cause + 1, len(self.pulls))
        shares = {other: self.narrowed * self.overlaps[cause, other] for other in later}
        self.variance = self.variance + self.effects[None][cause] ** 2 * self.narrowed
        for name, effects in self.effects.items():
            self.means[name] = self.means[name] + effects[cause] * found
            effects |= {other: effects[other] - effects[cause] * shares[other] for other in later}
        for other in later:
            self.pulls[other] = self.pulls[other] - self.overlaps[cause, other] * found
            for third in range(other, len(self.pulls)):
                self.overlaps[other, third] = (
                    self.overlaps[other, third] - shares[other] * self.overlaps[cause, third]
                )
        if cause != SKEW:
            self.means[cause], self.effects[cause] = found, {other: -shares[other] for other in later}
        return 0.5 * (mean * (pull + left) + self.narrowed * left * left - torch.log(shrink))


def _events(jump: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Nothing, the same load, or anything: the chance, mean and variance of each, as [3, 1, ticks]."""
    carried, other, mean, carried_variance, other_variance = jump.unbind(0)
    zero = mean * 0
    chances = torch.stack([1 - carried - other, carried, other]).clamp(min=1e-30)
    parts = chances, torch.stack([zero, mean, zero]), torch.stack([zero, carried_variance, other_variance])
    return parts[0][:, None], parts[1][:, None], parts[2][:, None]
