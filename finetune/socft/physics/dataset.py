"""A simulated corpus on disk: a Hugging Face dataset with a parquet file for each run, and its card."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml

from socft.errors import SocftError
from socft.logs.run import Run
from socft.store.folder import check_destination, is_empty, whole_folder
from socft.support.version import VERSION
from socft_cards.record import DataSource

FORMAT_VERSION = 1
COLUMNS = {
    "time_s": "Seconds since the run began.",
    "voltage_V": "Terminal voltage, without noise.",
    "current_A": "The mean over the interval before the row. Positive charges.",
    "temperature_C": "The cell's temperature.",
    "soc": "State of charge, as a share of `capacity_Ah`.",
    "soh": "Capacity as a share of `capacity_Ah`, for aged cells.",
    "cycle": "The cycle's number, for aged cells.",
    "capacity_Ah": "The cell's reference capacity.",
    "cell": "The cell's name.",
    "run": "The run's name.",
}
SIGNALS = ("voltage_V", "current_A", "temperature_C", "soc")


@dataclass(frozen=True)
class Contents:
    title: str
    splits: Mapping[str, Iterable[Run]]
    sources: Sequence[DataSource]
    failures: Mapping[str, str] = field(default_factory=dict)


def as_table(run: Run) -> pl.DataFrame:
    signals = {
        name: values.astype(np.float32) for name in SIGNALS if (values := getattr(run, name)) is not None
    }
    numbers = {"soh": run.soh, "cycle": run.cycle, "capacity_Ah": run.capacity_Ah}
    return pl.DataFrame({"time_s": run.time_s.astype(float), **signals}).with_columns(
        **{name: pl.lit(value, pl.Float64) for name, value in numbers.items() if value is not None},
        cell=pl.lit(run.cell),
        run=pl.lit(run.name),
    )


def as_run(table: pl.DataFrame) -> Run:
    """The inverse of `as_table`, for a run labelled with SOC."""
    signals: dict[str, Any] = {
        name: table[name].cast(pl.Float64).to_numpy(writable=True) for name in ("time_s", *SIGNALS)
    }
    return Run(table["run"][0], **signals, capacity_Ah=table["capacity_Ah"][0], cell=table["cell"][0])


def check_new(folder: Path) -> None:
    """Refuse, before the long work, a place that a corpus cannot be written to."""
    if folder.is_dir() and not is_empty(folder):
        raise SocftError(f"{folder} already exists. Remove it or pass another --out: solved runs are cached.")
    check_destination(folder, overwrite=False)


def write_dataset(folder: Path, contents: Contents, command: str) -> pl.DataFrame:
    """Write the whole folder or nothing, one cell in memory at a time. Gives the size of each split."""
    with whole_folder(folder, overwrite=False) as draft:
        written = [
            _write_file(draft / split, part)
            for split, runs in contents.splits.items()
            for part in _by_file(runs)
        ]
        if not written:
            raise SocftError("No run was simulated, so there is no corpus to write.")
        sizes = (
            pl.DataFrame(written)
            .group_by("split", maintain_order=True)
            .agg(
                runs=pl.sum("runs"),
                cells=pl.col("cell").n_unique(),
                hours=pl.sum("hours"),
                rows=pl.sum("rows"),
            )
        )
        columns = pl.read_parquet_schema(next(draft.glob("*/*.parquet")))
        (draft / "README.md").write_text(
            _card_text(contents, command, sizes, list(columns)), encoding="utf-8"
        )
    return sizes


def _by_file(runs: Iterable[Run]) -> Iterator[list[Run]]:
    """A run is a file of its own, but an aged cell's charges share one, as they would in its log."""
    for (_, aged), group in groupby(runs, lambda run: (run.cell, run.soh is not None)):
        alike = list(group)
        yield from [alike] if aged else ([run] for run in alike)


def _write_file(folder: Path, runs: Sequence[Run]) -> dict[str, object]:
    folder.mkdir(exist_ok=True)
    cell, name = runs[0].cell, runs[0].name if len(runs) == 1 else ""
    stem = re.sub(r"[^\w-]+", "_", name if name.startswith(cell) else f"{cell}_{name}").strip("_")
    while (path := folder / f"{stem}.parquet").exists():
        stem += "_"
    table = pl.concat(map(as_table, runs))
    table.write_parquet(path)
    hours = sum(run.hours for run in runs)
    return {"split": folder.name, "cell": cell, "runs": len(runs), "hours": hours, "rows": len(table)}


def _card_text(contents: Contents, command: str, sizes: pl.DataFrame, columns: Sequence[str]) -> str:
    files = [{"split": split, "path": f"{split}/*.parquet"} for split in sizes["split"]]
    front = {
        "pretty_name": contents.title,
        "tags": ["socft", "battery", "simulated", "timeseries"],
        "configs": [{"config_name": "default", "data_files": files}],
        "socft": {"format_version": FORMAT_VERSION, "version": VERSION},
    }
    lines = [
        f"---\n{yaml.safe_dump(front, sort_keys=False, allow_unicode=True)}---\n",
        f"# {_plain(contents.title)}\n",
        "**Simulated, not measured.** A file is one run, or one life. Made with:\n",
        f"    {' '.join(command.split())}\n",
        "| Split | Runs | Cells | Hours | Rows |\n|---|--:|--:|--:|--:|",
        *("| {} | {} | {} | {:,.0f} | {:,} |".format(*row) for row in sizes.iter_rows()),
        "\n## Columns\n\n| Column | Meaning |\n|---|---|",
        *(f"| `{name}` | {COLUMNS[name]} |" for name in columns),
        "\n## Sources\n",
        *(f"- {_plain(source.name)}. {_plain(source.credit or '')}" for source in contents.sources),
    ]
    if contents.failures:
        lines.append("\n## Failed solves\n\nThese runs are not in the corpus.\n")
        lines += [f"- {_plain(name)}: {_plain(cause)}." for name, cause in contents.failures.items()]
    return "\n".join(lines) + "\n"


def _plain(text: str) -> str:
    """Text that Markdown shows as it is."""
    return re.sub(r"([\\`*_\[\]<>|&#])", r"\\\1", " ".join(text.split()))
