"""Writes the tables of docs/benchmarks/soc.md and transfer.md. Fits are cached, so it resumes.

After a change to the code, delete the folder `benchmarks` in socft's cache.

python -m benchmarks.soc --data FOLDER [TABLE ...] [--earlier CHECKOUT]
"""

import argparse
from pathlib import Path

from benchmarks.soc import accuracy, service, timing, transfer

TABLES = {
    table.__name__: table
    for table in (
        *(
            accuracy.controls,
            accuracy.accuracy,
            accuracy.reduction,
            accuracy.cards,
            service.failures,
            service.year,
        ),
        *(transfer.inheritance, transfer.settings, transfer.catalogue, transfer.baselines),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--data", type=Path, required=True, help="the folder that holds soc/")
    parser.add_argument("--earlier", type=Path, help="only time this checkout against one of release 0.1.0")
    asked = parser.parse_args()
    if asked.earlier:
        timing.timing(asked.data, asked.earlier)
    for name in asked.tables or ([] if asked.earlier else TABLES):
        print(f"Measuring {name}", flush=True)
        TABLES[name](asked.data)


if __name__ == "__main__":
    main()
