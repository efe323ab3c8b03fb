"""How often the 90 % interval holds the truth on new runs, and its mean half-width in points.

python benchmarks/intervals.py --data FOLDER
"""

import argparse
import re
from pathlib import Path

import numpy as np

import socft
from socft.api.labelled import Labelled
from socft.api.model import adapted
from socft.api.request import Request
from socft.learning.evaluation.scoring import outcomes
from socft.logs.public import public_runs
from socft.logs.run import CellData
from socft.registry import task_named

# The profile that is adapted on, its temperatures when there are three runs, and the runs that are tested.
CELLS = {
    "lg-hg2": ("Mixed2", (-10, 10, 25), r"-?\d+C_Mixed[345]"),
    "panasonic-18650pf": ("Cycle2", (-10, 10, 25), r"-?\d+C_(Cycle[34]|NN)"),
    "a123-26650": ("DYN", (-5, 15, 35), r"(-15|5|45)C_DYN|25C_DYN_2|\d+C_(UDDS|FSAE|NYCC)"),
}
BANDS_K = {"Within 3 K": (0, 3), "3 to 20 K outside": (3, 20), "Further": (20, np.inf)}


def cases(data):
    for cell, (profile, temperatures, tested) in CELLS.items():
        public = public_runs(data / "soc" / cell, ["drive"])
        runs = {run.name: run for run in public.runs}
        testing = [run for name, run in runs.items() if re.fullmatch(tested, name)]
        for trained_at in ((25,), temperatures):
            training = [runs[f"{ambient}C_{profile}"] for ambient in trained_at]
            yield cell, CellData(training, public.capacity_Ah, public.sources), testing


def measure(training, testing):
    request = Request(compare=False)
    model = adapted(socft.load("soc-virtual"), Labelled(training), request)
    return model.config, outcomes(model.network.estimate, task_named("soc"), testing, ["wake"])


def bands(config, scored):
    """Coverage and the mean half-width in points, by how far a case is from the adapted temperatures."""
    low, high = config.valid_range.temperature_C
    scored = [case.within(config.interval, config.valid_range) for case in scored]
    outside_K = [max(low - case.temperature_C.mean(), case.temperature_C.mean() - high, 0) for case in scored]
    for near, far in BANDS_K.values():
        band = [case for case, away in zip(scored, outside_K, strict=True) if near <= away < far]
        if not band:
            yield "–"
            continue
        coverage = np.mean([np.mean(case.error <= case.half_width) for case in band])
        yield f"{100 * coverage:.0f} % (±{100 * np.mean([case.half_width.mean() for case in band]):.1f})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/")
    print("| Cell | Runs |", " | ".join(BANDS_K), "|\n|---|---|---|---|---|")
    for cell, training, testing in cases(parser.parse_args().data):
        print(
            f"| {cell} | {len(training.runs)} |",
            " | ".join(bands(*measure(training, testing))),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main()
