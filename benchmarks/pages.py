"""Writes measured tables into the pages under docs/benchmarks/.

A page gives its method in prose, and marks each table's place with `<!-- name -->` and `<!-- /name -->`.
Run a benchmark from the checkout, as `python -m benchmarks.NAME`, so that it finds this module.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from socft.support.cache import whole_file

PAGES = Path(__file__).resolve().parents[1] / "docs" / "benchmarks"


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]], *, labels: int = 1) -> str:
    """A table whose first `labels` columns are words, and whose others are figures, aligned right."""
    rule = ["---" if column < labels else "--:" for column in range(len(header))]
    return "\n".join([_row(header), f"|{'|'.join(rule)}|", *map(_row, rows)])


def write_table(topic: str, name: str, table: str) -> None:
    """Put `table` between the markers `name` of docs/benchmarks/<topic>.md, or else at the page's end."""
    path = PAGES / f"{topic}.md"
    page = path.read_text(encoding="utf-8") if path.exists() else f"# {topic.capitalize()}\n"
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    marked = f"{opening}\n{table.strip()}\n{closing}"
    place = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}", re.DOTALL)
    page, found = place.subn(lambda _: marked, page)
    with whole_file(path) as draft:
        draft.write_text(page if found else f"{page}\n{marked}\n", encoding="utf-8", newline="\n")


def _row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |"
