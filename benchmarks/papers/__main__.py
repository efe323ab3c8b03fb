"""python -m benchmarks.papers --data FOLDER [--write]"""

import argparse
import sys
from pathlib import Path

import torch
from benchmarks.pages import write_table
from benchmarks.papers.runs import Library
from benchmarks.papers.scores import Scores
from benchmarks.papers.tables import TABLES

from socft.errors import SocftError


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the published experiments beside the default model.")
    parser.add_argument("--data", type=Path, required=True, help="the public data, with its soc/ folder")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument(
        "--write", action="store_true", help="also put the tables in docs/benchmarks/papers.md"
    )
    parser.add_argument(
        "--redo",
        nargs="+",
        choices=("default", "filter"),
        default=(),
        help="fit these again because their code changed; new weights or data are noticed without it",
    )
    options = parser.parse_args()
    torch.set_num_threads(1)
    scores = Scores(Library(options.data), options.redo)
    for name in options.tables:
        table = TABLES[name](scores)
        print(table, end="\n\n")
        if options.write:
            write_table("papers", name, table)


if __name__ == "__main__":
    try:
        main()
    except SocftError as error:
        sys.exit(str(error))
