"""The Kalman filters on eight small-data SOC tasks: the table of docs/kalman.md.

python benchmarks/kalman.py --data FOLDER
"""

import argparse
import re
import time
from pathlib import Path

import numpy as np

from socft.learning.evaluation.scoring import outcomes, results
from socft.logs.public import public_runs
from socft.registry import task_named

STANDARD = "(UDDS|LA92|US06|HWFET)"
# The profile that is fitted, its temperatures in the three-run task, and the runs that are tested.
CELLS = {
    "lg-hg2": ("Mixed1", (-10, 0, 25), f"(-10|0|10|25|40)C_{STANDARD}"),
    "panasonic-18650pf": ("Cycle1", (-10, 0, 25), f"(-10|0|10|25)C_{STANDARD}"),
    "calce-inr18650-20r": ("DST-80", (0, 25, 45), r"\d+C_(FUDS|US06|BJDST)-80"),
    "calce-a123-18650": ("DST", (0, 25, 50), r"\d+C_(FUDS|US06)"),
}
FAR_OFF = 0.1  # for an ending: a case's mean error over its last quarter


def measure(control, training, testing):
    """The MAE of each scenario, the error at the end of each case, and the CPU seconds to fit and to run."""
    task = task_named("soc")
    started = time.process_time()
    estimator = task.controls()[control].fit(training)
    fitted = time.process_time()
    scored = outcomes(estimator, task, testing)
    hours = sum(case.time_s[-1] for case in scored) / 3600
    seconds = fitted - started, (time.process_time() - fitted) / hours
    endings = np.array([case.error[-len(case.error) // 4 :].mean() for case in scored])
    return [result.errors.mae for result in results(scored, task, control)], endings, seconds


def tasks(data):
    for cell, (profile, temperatures, tested) in CELLS.items():
        runs = {run.name: run for run in public_runs(data / "soc" / cell, ["drive"], step_s=1.0).runs}
        testing = [run for name, run in runs.items() if re.fullmatch(tested, name)]
        for fitted in (temperatures, (25,)):
            yield cell, [runs[f"{ambient}C_{profile}"] for ambient in fitted], testing


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/")
    parser.add_argument("--control", choices=["ekf", "adaptive-ekf"], default="ekf")
    arguments = parser.parse_args()
    print("| Cell | Runs fitted | full | wake | fault | Worst ending | Endings over 10 |")
    print("|---" * 7 + "|")
    rows = []
    for cell, training, testing in tasks(arguments.data):
        errors, endings, seconds = measure(arguments.control, training, testing)
        rows.append([*errors, *seconds])
        figures = " | ".join(f"{error:.2f}" for error in errors)
        far_off = f"{np.sum(endings > FAR_OFF)} of {len(endings)}"
        print(f"| {cell} | {len(training)} | {figures} | {100 * endings.max():.1f} | {far_off} |", flush=True)
    *errors, fit_s, run_s = np.mean(rows, axis=0)
    print(f"| Mean | | {' | '.join(f'{error:.2f}' for error in errors)} | | |")
    print(f"\nCPU time: {fit_s:.2f} s to fit, {1000 * run_s:.0f} ms for each hour of log.")


if __name__ == "__main__":
    main()
