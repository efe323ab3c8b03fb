"""Noticing that the voltage and the current no longer tell the same story."""

import torch
from torch import Tensor

from socft.soc.gauge.reader import Reading
from socft.soc.gauge.signals import QUIET_C, filled
from socft.store.outputs import STATUSES

STILL_C, STIRRED_C = 0.005, 0.1  # changes of the current from row to row
# A ripple of the voltage that only a changing load explains. The most keeps a cold cell's resistance from
# hiding the fault, and lies above the flicker of a BMS that logs a whole pack to the volt.
RIPPLE_C, LEAST_RIPPLE_V, MOST_RIPPLE_V = 0.1, 0.004, 0.013
LEAST_SPREAD = 0.004  # a real cell's SOC is not defined any closer
VOTE, FOREIGN_MEMORY_S, TENSION_MEMORY_S = 0.4, 240.0, 100.0
# A still current with a calm voltage hardly shows that the sensor works, but a false alarm has to end.
STILL_VOTE = 0.08
# With no current to count, the SOC wanders as under a load of about 1C that changes every ten minutes.
UNCOUNTED_VARIANCE_PER_H = 0.15
TENSE, FLAGGED = 2.0, 3.0  # standard deviations at which the interval starts to widen, and the row is flagged


def alarm_steps(changes: Tensor, rate: Tensor, open_s: Tensor, reading: Reading) -> tuple[Tensor, Tensor]:
    """The gain and the target of three alarms: a stuck current, a reversed one, and another cell.

    `changes` holds the tick's sums of ΔV·ΔI, ΔI², ΔV² and ΔV, and its rows. A tick that shows nothing either
    way has no gain, so that an alarm lasts through a stop.
    """
    together, rate_squares, volt_squares, rise_V, rows = changes.split(1, 1)
    rows = rows.clamp(min=1)
    # A relaxing cell's voltage moves one way, so the trend is left out.
    ripple = (volt_squares - rise_V * rise_V / rows) / rows
    is_still = (rate_squares < rows * STILL_C**2) & (rate.abs() < QUIET_C)
    is_stuck = is_still & (ripple > (RIPPLE_C * reading.resistance).clamp(LEAST_RIPPLE_V, MOST_RIPPLE_V) ** 2)
    correlation = together / torch.sqrt(rate_squares * volt_squares + 1e-12)
    is_telling = (rate_squares > STIRRED_C**2) & (correlation.abs() > 0.6)
    gains = [
        VOTE * (1 - (1 - STILL_VOTE) * (is_still & ~is_stuck).float()),
        VOTE * is_telling.float(),
        filled(open_s / FOREIGN_MEMORY_S),
    ]
    targets = [is_stuck.float(), (correlation < 0).float(), torch.sigmoid(reading.foreign)]
    return torch.cat(gains, 1), torch.cat(targets, 1)


def raised(alarms: Tensor) -> Tensor:
    """Each alarm's level from 0 to 1. One tick alone does not raise it."""
    return ((alarms - 0.45) * 6).clamp(0, 1)


def tension_steps(reading: Reading, soc: Tensor, spread: Tensor, open_s: Tensor) -> tuple[Tensor, Tensor]:
    """The gain and the target of the reading's distance from the estimate: in SOC, and in deviations."""
    variance = (
        reading.noise + (reading.biases**2).sum(1, keepdim=True) + reading.skew**2 + spread**2 + 0.008**2
    )
    distance = reading.soc - soc
    return filled(open_s / TENSION_MEMORY_S), torch.cat([distance, distance / torch.sqrt(variance)], 1)


def verdict(alarms: Tensor, tension: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
    """The spread with what is in doubt added, and the code of the gravest doubt."""
    stuck, backwards, foreign = raised(alarms).split(1, 1)
    distance, deviations = tension.abs().split(1, 1)
    strain = (deviations - TENSE).clamp(0, FLAGGED - TENSE) / (FLAGGED - TENSE)
    code = ((foreign > 0.5) | (deviations > FLAGGED)).float() * STATUSES.index("mismatch")
    code = torch.where(stuck > 0.5, float(STATUSES.index("current_stuck")), code)
    code = torch.where(backwards > 0.5, float(STATUSES.index("current_reversed")), code)
    spread = torch.sqrt(spread**2 + LEAST_SPREAD**2)
    return spread + strain * distance + 0.04 * (stuck + backwards) + 0.1 * foreign, code
