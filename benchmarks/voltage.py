"""Voltage models, fitted to mixed drives and tested on standard cycles, for docs/benchmarks/voltage.md.

python -m benchmarks.voltage --data FOLDER [--write | --runs all|three|one --methods transfer scratch ...]
"""

import argparse
import re
from pathlib import Path

import numpy as np
from benchmarks.pages import markdown, write_table

import socft
from socft.learning.fitting import Settings, adapt_network
from socft.logs.public import public_runs
from socft.registry import train_from_scratch
from socft.voltage.range.discharge import Cell
from socft.voltage.task import fit_thevenin

MIXED = {"lg-hg2": "Mixed", "panasonic-18650pf": "Cycle"}
TITLES = {"lg-hg2": "LG HG2", "panasonic-18650pf": "Panasonic"}
PLAN = {"all": ("transfer", "transfer-power", "circuit"), "three": ("transfer", "scratch", "circuit")}
RUNS = {"all": r"-?\d+C_{}\d", "three": "(-10|0|25)C_{}1", "one": "25C_{}1"}
STANDARD = r"-?\d+C_(UDDS|LA92|US06|HWFET)"
TEMPERATURES_C = (-20, 25)
BASES = {"transfer": "voltage-base", "transfer-power": "voltage-power-base"}
FROM_SCRATCH = {
    "scratch": ("voltage-mlp", "current"),
    "lstm": ("voltage-lstm", "current"),
    "gru": ("voltage-gru", "current"),
    "lstm-power": ("voltage-lstm", "power"),
}
# A log ends at its own cut-off, so ours comes a little sooner: a late prediction must still find rows.
CUTOFF_SHARE = 0.95
CUTOFF_V = 1.5  # out of reach, so that only the capacity ends a run


def network_for(method, training, seed):
    if method in BASES:
        return adapt_network(socft.load(BASES[method]).network, training, Settings(), seed).network
    architecture, inputs = FROM_SCRATCH[method]
    return train_from_scratch(architecture, {"inputs": inputs}, training, Settings(), seed).network


def cutoff_errors(network, run):
    """How late the model, and the steady energy alone, put the cut-off capacity, in % of the true time."""
    charged_Ah, power_W = run.charged_Ah(), run.voltage_V * run.current_A
    cutoff_Ah = CUTOFF_SHARE * charged_Ah.min()
    cell = Cell(network, run.capacity_Ah, run.soc[0], run.soc[0] + cutoff_Ah / run.capacity_Ah, CUTOFF_V)
    modelled_s = cell.discharge(run.time_s, power_W, run.temperature_C).time_s[-1]
    steady_Wh = cell.steady_energy_Wh(np.median(run.temperature_C))
    rows = np.argmax(charged_Ah <= cutoff_Ah) + 1
    # The simple estimate is given the run's true mean power, so its error is that of its energy alone.
    drawn_Wh = -np.sum((power_W * run.step_s)[:rows]) / 3600
    return 100 * (np.array([modelled_s / run.time_s[rows - 1], steady_Wh / drawn_Wh]) - 1)


def by_temperature(values, ambient_C, digits):
    """The mean at the coldest temperature, at room temperature, and over all runs."""
    means = [np.mean(values[ambient_C == each]) if each in ambient_C else None for each in TEMPERATURES_C]
    return ["" if mean is None else f"{mean:.{digits}f}" for mean in (*means, np.mean(values))]


def measure(folder, name, plan, seed):
    """Yields a table's name with each row."""
    data = public_runs(folder / "soc" / name, ["drive"], step_s=1.0)
    testing = [run for run in data.runs if re.fullmatch(STANDARD, run.name)]
    ambient_C = np.array([data.ambient_C[run.name] for run in testing])
    for runs, method in ((runs, method) for runs, methods in plan.items() for method in methods):
        training = [run for run in data.runs if re.fullmatch(RUNS[runs].format(MIXED[name]), run.name)]
        network = None if method == "circuit" else network_for(method, training, seed)
        estimator = (
            fit_thevenin(training) if network is None else lambda run, x=network: x.estimate(run).value
        )
        rmse_mV = [1000 * np.sqrt(np.mean((estimator(run) - run.voltage_V) ** 2)) for run in testing]
        yield (
            "accuracy",
            [TITLES[name], len(training), f"`{method}`", *by_temperature(np.array(rmse_mV), ambient_C, 1)],
        )
        if method in BASES and runs == "all":
            modelled, simple = np.abs([cutoff_errors(network, run) for run in testing]).T
            figures = (modelled.mean(), modelled.max(), simple.mean())
            yield "cut-off", [TITLES[name], f"`{method}`", *(f"{x:.2f}" for x in figures)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/")
    parser.add_argument("--cells", nargs="+", choices=MIXED, default=list(MIXED))
    parser.add_argument("--runs", choices=RUNS, default="all", help="for --methods")
    parser.add_argument("--methods", nargs="+", choices=[*BASES, *FROM_SCRATCH, "circuit"])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="also put the tables in the page")
    arguments = parser.parse_args()
    plan = {arguments.runs: arguments.methods} if arguments.methods else PLAN
    rows = [row for name in arguments.cells for row in measure(arguments.data, name, plan, arguments.seed)]
    figures = [*(f"{each} °C".replace("-", "−") for each in TEMPERATURES_C), "All"]
    for name, labels, headings in (
        ("accuracy", ["Cell", "Runs", "Method"], figures),
        ("cut-off", ["Cell", "Method"], ["Mean", "Worst run", "Simple estimate"]),
    ):
        table = markdown(
            [*labels, *headings], [row for kind, row in rows if kind == name], labels=len(labels)
        )
        print(table, end="\n\n")
        if arguments.write:
            write_table("voltage", name, table)


if __name__ == "__main__":
    main()
