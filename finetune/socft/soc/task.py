"""State of charge: a fraction of the capacity, for every row."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from socft.errors import LogError
from socft.learning.task import Control, Task
from socft.logs.run import Array, CellData, Run
from socft.soc import scenarios

if TYPE_CHECKING:
    from socft.logs import Log

LAPLACE_90 = 2.303  # nine errors in ten are within this many mean errors


class StateOfCharge(Task):
    name = "soc"
    default_base = "soc-base"
    unit = "points"
    unit_scale = 100.0
    scenarios = scenarios.SCENARIOS
    headline_scenario = "wake"
    split_by = "run"
    amount_unit = "hours"
    least_amount = 0.2

    def label(self, logs: Sequence["Log"], capacity_Ah: float | None, initial_soc: float | None) -> CellData:
        from socft.logs.labels.soc import label_soc

        return label_soc(logs, capacity_Ah, initial_soc)

    def truth(self, run: Run) -> Array:
        if run.soc is None:
            raise LogError(f"{run.name}: it has no SOC labels. Add a 'soc' column or pass --initial-soc.")
        return run.soc

    def cases(self, run: Run, number: int) -> Iterator[tuple[str, Run]]:
        return scenarios.cases(run, number)

    def controls(self) -> dict[str, Control]:
        from socft.soc.coulomb import fit_look_up
        from socft.soc.kalman import fit_adaptive_ekf, fit_ekf

        return {
            "coulomb": Control("Coulomb counting from a voltage look-up at the first row.", fit_look_up),
            "ekf": Control(
                "An EKF on a two-RC circuit fitted to the same runs, with memory over a sleep.",
                fit_ekf,
            ),
            "adaptive-ekf": Control("The same filter, with process noise that adapts.", fit_adaptive_ekf),
        }

    def least_interval_scale(self, runs: Sequence[Run]) -> float:
        """Blocks of a single run cannot justify an interval narrower than the network's own."""
        return LAPLACE_90 if len(runs) == 1 else 0.0

    def amount(self, runs: Sequence[Run]) -> float:
        return sum(run.hours for run in runs)

    def subset(self, runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
        return shorter_campaign(runs, share, rng)


def shorter_campaign(runs: Sequence[Run], share: float, rng: np.random.Generator) -> list[Run]:
    """Whole runs in a random order, the last one stopped early when the hours are used up."""
    hours_left = share * sum(run.hours for run in runs)
    chosen: list[Run] = []
    for index in rng.permutation(len(runs)):
        run = runs[index]
        if run.hours > 1.1 * hours_left:
            if not chosen or hours_left > 0.2 * run.hours:
                usable_h = np.cumsum(run.step_s * run.usable) / 3600
                chosen.append(run.rows(slice(max(int(np.searchsorted(usable_h, hours_left)), 20))))
            break
        chosen.append(run)
        hours_left -= run.hours
    return chosen
