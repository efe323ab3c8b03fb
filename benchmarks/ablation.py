"""What each part of adaptation is worth, as wake / fault MAE in points.

python benchmarks/ablation.py --data FOLDER

It starts from soc-virtual, on cells with the role `pretrain` and on virtual cells that no baseline has seen.
It uses no run that the headline table tests on.
"""

import argparse
import re
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import count, islice
from pathlib import Path
from unittest.mock import patch

import numpy as np

import socft
from socft.learning.evaluation.jobs import repeatable
from socft.learning.evaluation.scoring import outcomes, results
from socft.learning.fitting import Settings, adapt_network
from socft.logs.public import public_runs
from socft.logs.run import Run
from socft.logs.split import Fold
from socft.physics.cells.fleet import fleet_runs
from socft.registry import build, task_named
from socft.support.parallel import map_jobs

# Three runs to adapt on, the first of them also alone, and the runs to validate on.
CELLS = {
    "lg-hg2": (("25C_Mixed2", "0C_Mixed2", "-10C_Mixed2"), r"(-10|0|10|25)C_Mixed[47]|40C_Mixed3"),
    "panasonic-18650pf": (("25C_Cycle2", "0C_Cycle2", "-10C_Cycle2"), r"(-10|0|10|25)C_(Cycle[34]|NN)"),
}
FIRST_UNSEEN_SEED = 20_000
LESSONS, DISCREPANCY = "socft.soc.observer.adaptation", "socft.physics.cells.discrepancy"
SOC = task_named("soc")


@dataclass(frozen=True)
class Variant:
    constants: dict[str, object] = field(default_factory=dict)
    settings: Settings = field(default_factory=Settings)
    pretrained: bool = True
    draft: bool = False


VARIANTS = {
    "The default": Variant(),
    "No twins": Variant({f"{LESSONS}.WORST_TWIN_V": 0.0}),
    "No pretrained weights": Variant(settings=Settings(learning_rate_factor=3), pretrained=False),
    "A quarter of the twins": Variant({f"{LESSONS}.TWINS": 24}),
    "No discrepancy": Variant(
        {f"{DISCREPANCY}.{name}": 0.0 for name in ("OFFSET_V", "OFFSET_SOC", "RESISTANCE_SHARE")}
    ),
    "No familiar discharges": Variant({"socft.physics.cells.twins.WHOLE_DISCHARGES": 0.0}),
    "Adam for SOAP": Variant(
        {"socft.soc.observer.network.Observer.adapt_optimiser": "adam"}, Settings(learning_rate_factor=2 / 3)
    ),
    "A fold's shorter training": Variant(draft=True),
}


def measured_splits(data: Path, runs_to_adapt_on: int) -> list[Fold]:
    splits = []
    for cell, (names, validated) in CELLS.items():
        runs = {run.name: run for run in public_runs(data / "soc" / cell, ["drive"]).runs}
        validation = [run for name, run in runs.items() if re.fullmatch(validated, name)]
        splits.append(Fold([runs[name] for name in names[:runs_to_adapt_on]], validation))
    return splits


def virtual_lfp_splits() -> list[Fold]:
    """The first two LFP cells, on whole discharges above freezing. A cold, a mild and a hot one teach."""

    def split(runs: list[Run]) -> Fold:
        whole = [
            run for run in runs if run.temperature_C[0] > 0 and np.ptp(run.soc) > 0.8 and run.soc[0] > 0.98
        ]
        train = [whole[0], whole[len(whole) // 2], whole[-1]]
        return Fold(train, [run for run in whole if run not in train])

    cells = (list(fleet_runs(1, 24, seed, campaigns=1.0)) for seed in count(FIRST_UNSEEN_SEED))
    return [split(runs) for runs in islice((runs for runs in cells if "LFP" in runs[0].cell), 2)]


def measure(job: tuple[Variant, Fold]) -> list[float]:
    variant, split = job
    with repeatable(0), ExitStack() as patches:
        for name, value in variant.constants.items():
            patches.enter_context(patch(name, value))
        base = socft.load("soc-virtual").network if variant.pretrained else build("observer")
        network = adapt_network(base, split.train, variant.settings, seed=0, draft=variant.draft).network
        scored = outcomes(network.estimate, SOC, split.test, ["wake", "fault"])
        return [row.errors.mae for row in results(scored, SOC, "adapted")]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/")
    data = parser.parse_args().data
    columns = {
        "Measured, one run": measured_splits(data, 1),
        "Measured, three runs": measured_splits(data, 3),
        "Virtual LFP, three runs": virtual_lfp_splits(),
    }
    jobs = [
        (variant, split) for variant in VARIANTS.values() for splits in columns.values() for split in splits
    ]
    errors = np.reshape(map_jobs(measure, jobs, description="Adapting"), (len(VARIANTS), len(columns), -1, 2))
    print(f"| Variant | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
    for name, by_column in zip(VARIANTS, errors.mean(axis=2), strict=True):
        print(f"| {name} |", *(f"{wake:.2f} / {fault:.2f} |" for wake, fault in by_column))


if __name__ == "__main__":
    main()
