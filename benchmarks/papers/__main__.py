"""python -m benchmarks.papers --data FOLDER [--write]"""

import argparse
import re
import sys
from pathlib import Path

import torch
from benchmarks.papers.runs import Library
from benchmarks.papers.scores import Scores
from benchmarks.papers.tables import TABLES

from socft.errors import SocftError
from socft.support.cache import whole_file

PAGE = Path(__file__).resolve().parents[2] / "docs" / "published-methods.md"


def with_table(page: str, name: str, table: str) -> str:
    """The page with `table` between the markers of that name."""
    marked = re.compile(rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)", re.DOTALL)
    if not marked.search(page):
        raise SocftError(f"{PAGE.name} has no '<!-- {name} -->' and '<!-- /{name} -->' to write between.")
    return marked.sub(lambda match: f"{match[1]}{table}\n{match[2]}", page)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the published experiments beside the default model.")
    parser.add_argument("--data", type=Path, required=True, help="the public data, with its soc/ folder")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--write", action="store_true", help=f"also put the tables in docs/{PAGE.name}")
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
            with whole_file(PAGE) as draft:
                draft.write_text(with_table(PAGE.read_text(encoding="utf-8"), name, table), encoding="utf-8")


if __name__ == "__main__":
    try:
        main()
    except SocftError as error:
        sys.exit(str(error))
