"""python -m benchmarks.deploy --data FOLDER [--tables NAME ...] [--write]"""

import argparse
from pathlib import Path

import torch
from benchmarks.deploy.agreement import agreement
from benchmarks.deploy.command_line import command_line
from benchmarks.deploy.footprint import footprint, rounding
from benchmarks.deploy.inference import inference
from benchmarks.deploy.packs import controller, measured_string, simulated_strings
from benchmarks.deploy.subjects import Subjects
from benchmarks.deploy.training import training
from benchmarks.pages import write_table

TABLES = {
    "measured-string": measured_string,
    "simulated-strings": simulated_strings,
    "controller": controller,
    "footprint": footprint,
    "rounding": rounding,
    "agreement": agreement,
    "command-line": command_line,
    "inference": inference,
    "training": training,
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure packs, the exports, and the speed of prediction.")
    parser.add_argument("--data", type=Path, required=True, help="the public data, with soc/ and soh/")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help="also put them in docs/benchmarks/deployment.md")
    options = parser.parse_args()
    torch.set_num_threads(1)
    subjects = Subjects(options.data)
    for name in options.tables:
        table = "\n".join(TABLES[name](subjects))
        print(table, end="\n\n", flush=True)
        if options.write:
            write_table("deployment", name, table)


if __name__ == "__main__":
    main()
