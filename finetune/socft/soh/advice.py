"""Which part of a charge to log. Lost lithium shows low in a charge, and hardly at its top."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from socft.logs.run import Run
from socft.soh.sweeps import charges_in, sweep_of

LOW_SOC, HIGH_SOC = 0.2, 0.6
LITTLE_FADE = 0.03
LEAST_SHARE, WHOLE_SHARE = 0.3, 0.9  # of the capacity, in the charge that the advice is read from


class Window(NamedTuple):
    from_V: float
    to_V: float
    c_rate: float
    poor_above_V: float

    def sentence(self) -> str:
        return (
            f"For SOH, log charges from {self.from_V:.2f} V or below up to {self.to_V:.2f} V, at about "
            f"{self.c_rate:.2g}C, with any constant-voltage tail. "
            f"A charge that starts above {self.poor_above_V:.2f} V shows far less."
        )


def fade_of(runs: Sequence[Run]) -> float:
    return float(np.ptp([run.soh or 0.0 for run in runs]))


def window_to_log(charges: Sequence[Run]) -> Window | None:
    """From the longest of these charges, which is taken to end full."""
    sweep = (
        sweep_of(max(charges, key=lambda run: run.charged_Ah()[-1] / run.capacity_Ah)) if charges else None
    )
    if sweep is None or len(sweep.charged) < 2 or sweep.charged[-1] < LEAST_SHARE:
        return None
    soc = 1 - (sweep.charged[-1] - sweep.charged) / max(sweep.charged[-1], WHOLE_SHARE)
    from_V, poor_V = np.interp([LOW_SOC, HIGH_SOC], soc, np.maximum.accumulate(sweep.voltage_V))
    values = from_V, sweep.voltage_V.max(), sweep.usual_c_rate, poor_V
    return Window(*(round(float(value), 3) for value in values))


def window_of_logs(lives: Sequence[Run]) -> Window | None:
    return window_to_log([charge for life in lives for _, charge in charges_in(life)])


def limits(runs: Sequence[Run]) -> list[str]:
    """For the card."""
    window, lowest = window_to_log(runs), min(run.soh or 0.0 for run in runs)
    beyond = (
        f"It has seen this type down to {100 * lowest:.0f} % SOH. Below that it relies on how other types "
        "age, its interval widens, and the errors on this card do not apply."
    )
    return [*([window.sentence()] if window else []), beyond]
