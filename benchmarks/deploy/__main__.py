"""python -m benchmarks.deploy --data FOLDER [--tables NAME ...] [--write]"""

import argparse
from pathlib import Path

import torch
from benchmarks.deploy.agreement import agreement
from benchmarks.deploy.footprint import footprint, rounding
from benchmarks.deploy.inference import command_line, inference
from benchmarks.deploy.subjects import Subjects
from benchmarks.deploy.training import training, training_step
from benchmarks.papers.__main__ import with_table

from socft.support.cache import whole_file

PAGE = Path(__file__).resolve().parents[2] / "docs" / "deployment.md"
TABLES = {
    "agreement": agreement,
    "footprint": footprint,
    "rounding": rounding,
    "inference": inference,
    "command-line": command_line,
    "training-step": training_step,
    "training": training,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Measure the exports, and the speed of training and inference."
    )
    parser.add_argument("--data", type=Path, required=True, help="the public data, with soc/ and soh/")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help=f"also put the tables in docs/{PAGE.name}")
    options = parser.parse_args()
    torch.set_num_threads(1)
    subjects = Subjects(options.data)
    for name in options.tables:
        table = "\n".join(TABLES[name](subjects))
        print(table, end="\n\n", flush=True)
        if options.write:
            with whole_file(PAGE) as draft:
                draft.write_text(with_table(PAGE.read_text(encoding="utf-8"), name, table), encoding="utf-8")


if __name__ == "__main__":
    main()
