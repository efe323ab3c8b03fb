"""The models and the runs that are measured, each made once."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import socft
from socft.learning.evaluation.validity import valid_range
from socft.learning.fitting import Settings, adapt_network
from socft.logs.public import public_runs
from socft.logs.run import Run
from socft.soh.public import public_charges

# Neither base has seen its cell.
SOC_BASE, SOC_CELL, AMBIENTS_C = "soc-virtual", "lg-hg2", (-10, 0, 25)
SOH_BASE, SOH_SET, SOH_CELLS = "soh-virtual", "xjtu-2c", 2


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*titles: str) -> str:
    return row(*titles) + "\n|" + "---|" * len(titles)


class Subjects:
    def __init__(self, data: Path) -> None:
        self.data = data

    def drives(self, *profiles: str) -> list[Run]:
        """At 1 Hz, at each temperature."""
        names = [f"{ambient}C_{profile}" for profile in profiles for ambient in AMBIENTS_C]
        return list(public_runs(self.data / "soc" / SOC_CELL, names=names, step_s=1.0).runs)

    @cached_property
    def training_runs(self) -> list[Run]:
        return self.drives("Mixed1")

    @cached_property
    def soc_model(self) -> socft.Model:
        return adapted(SOC_BASE, self.training_runs)

    @cached_property
    def charges(self) -> tuple[list[Run], list[Run]]:
        """Those to adapt on, and some of the other cells'."""
        runs = public_charges(self.data / "soh" / SOH_SET).runs
        known = sorted({run.cell for run in runs})[:SOH_CELLS]
        others = [run for run in runs if run.cell not in known]
        return [run for run in runs if run.cell in known], others[:: max(1, len(others) // 40)]

    @cached_property
    def soh_model(self) -> socft.Model:
        return adapted(SOH_BASE, self.charges[0])


def adapted(name: str, runs: Sequence[Run]) -> socft.Model:
    """The network that `socft adapt` ships, without the folds that only calibrate and score it."""
    base = socft.load(name)
    network = adapt_network(base.network, runs, Settings(), seed=0).network
    changes = {"sizes": network.sizes, "capacity_Ah": runs[0].capacity_Ah, "valid_range": valid_range(runs)}
    return socft.Model.from_network(network, base.config.model_copy(update=changes), base.evaluation)
