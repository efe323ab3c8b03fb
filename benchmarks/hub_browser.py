"""A team's way through a hub in headless Chromium, on measured logs, with a screenshot of each page.

    python -m benchmarks.hub_browser --data ../shared/data --screenshots DIR

It stops if anything on a page is cut off at a desktop's or a phone's width.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.browser import Browser  # noqa: E402
from support.hubs import Served  # noqa: E402
from support.journey import Journey  # noqa: E402

CELL = "soc/calce-inr18650-20r"  # its logs hold no charge, so the first SOC must be given


def walk(journey: Journey, cell: Path) -> None:
    began = time.monotonic()

    def done(step: str, found: object) -> None:
        print(f"{time.monotonic() - began:5.0f} s  {step}: {found}", flush=True)

    journey.sign_in("alice")
    labels = journey.read(
        [cell / "25C_DST-80.parquet", cell / "25C_FUDS-80.parquet"], capacity=2, initial_soc=1
    )
    done("read and corrected", labels.splitlines()[2])
    done("ranked", ranked := journey.rank())
    done("compared", journey.compare(*ranked[:2]).name)
    done(
        "adapted", model := journey.adapt([cell / "25C_US06-80.parquet"], name="Ячейка 20R", chemistry="NMC")
    )
    done("shared", model := journey.share(model, "bob"))
    journey.sign_in("bob")
    done("downloaded by a colleague", sorted(journey.fetch_c(model)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--screenshots", type=Path, required=True)
    arguments = parser.parse_args()
    arguments.screenshots.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(folder) as hub,
        Browser(f"{folder}/profile") as browser,
    ):
        walk(Journey(browser, hub, Path(folder), arguments.screenshots), (arguments.data / CELL).resolve())


if __name__ == "__main__":
    main()
