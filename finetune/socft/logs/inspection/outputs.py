"""The files that `socft inspect` can write: a plot, and cleaned logs in the Battery Data Format."""

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs.formats.vocabulary import CHAMBER_RANK, meanings
from socft.logs.inspection.report import Inspection
from socft.logs.log import Log
from socft.logs.run import GAP_S, Array

_PACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_PLOT_POINTS = 4000
PLOT_ENDINGS = (".png", ".svg", ".pdf")


def bdf_paths(logs: Sequence[Log], target: Path) -> list[Path]:
    """The file itself for one log, or a file in that folder for each."""
    if len(logs) == 1 and not target.is_dir() and target.suffix:
        return [target]
    paths = [target / f"{log.stem.removesuffix('.bdf')}.bdf.csv" for log in logs]
    if len(set(paths)) < len(paths):
        raise LogError(f"Two logs would have the same name in {target}. Write them one folder at a time.")
    return paths


def check_free(paths: Sequence[Path], overwrite: bool) -> None:
    for path in paths:
        if path.exists() and not (overwrite and path.is_file()):
            raise LogError(f"{path} exists. Choose another name, or pass --overwrite to replace a file.")


def write_bdf(log: Log, path: Path) -> None:
    """Only what was measured: the format has no way to mark a guessed temperature or a local time."""
    columns = {
        "Test Time / s": log.time_s - log.time_s[0],
        "Voltage / V": log.voltage_V,
        "Current / A": log.current_A,
        "Net Capacity / Ah": log.counter_Ah,
        "Cycle Count / 1": None if log.cycle is None else log.cycle.astype(np.int64),
    }
    if "temperature" in log.columns:
        kinds = [(meaning.signal, meaning.rank) for meaning in meanings(log.columns["temperature"].column)]
        ambient = ("temperature", CHAMBER_RANK) in kinds
        columns["Ambient Temperature / degC" if ambient else "Temperature T1 / degC"] = log.temperature_C
    if log.clock_s and log.clock_is_utc and abs(np.ptp(log.clock_s) - np.ptp(log.time_s)) < 5:
        columns["Unix Time / s"] = log.clock_s[0] + log.time_s - log.time_s[0]
    frame = pl.DataFrame({name: values for name, values in columns.items() if values is not None})
    suffixes = [suffix.lower() for suffix in path.suffixes]
    with _replacing(path) as draft, _PACKERS.get(suffixes[-1], open)(draft, "wb") as stream:
        content = io.BytesIO()
        (frame.write_parquet if ".parquet" in suffixes[-2:] else frame.write_csv)(content)
        stream.write(content.getbuffer())


def write_plot(inspection: Inspection, path: Path) -> None:
    """The logs one after another: voltage, current, temperature and labels, with the runs and anchors."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 7.5), layout="constrained")
    axes = figure.subplots(4, sharex=True)
    offsets_h, end_h = {}, 0.0
    for log in inspection.logs:
        offsets_h[log] = end_h - log.time_s[0] / 3600
        hours = log.time_s / 3600 + offsets_h[log]
        end_h = hours[-1]
        signals = log.voltage_V, log.current_A, log.temperature_C, 100 * inspection.soc(log)
        for axis, values in zip(axes, signals, strict=True):
            if values is not None:
                rows = _outline(values)
                after_gap = np.diff(np.cumsum(log.step_s > GAP_S)[rows], prepend=0) > 0
                axis.plot(
                    hours[rows], np.where(after_gap, np.nan, values[rows]), color="#1f5fa8", linewidth=0.8
                )
    for axis, label in zip(
        axes, ("Voltage (V)", "Current (A)", "Temperature (°C)", "SOC label (%)"), strict=True
    ):
        axis.set_ylabel(label)
        axis.grid(alpha=0.25)
    if labels := inspection.labels:
        for run in list(labels.runs.values())[1::2]:
            span_h = run.log.time_s[run.rows][[0, -1]] / 3600 + offsets_h[run.log]
            for axis in axes:
                axis.axvspan(*span_h, color="0.93", zorder=0)
        by_name = {log.name: offset for log, offset in offsets_h.items()}
        points = [(anchor.time_s / 3600 + by_name[anchor.log], 100 * anchor.soc) for anchor in labels.anchors]
        if points:
            axes[3].plot(*zip(*points, strict=True), "o", color="#c8500a", markersize=5, label="anchor")
            axes[3].legend(loc="lower right")
    axes[3].set_xlabel("Time (h); every other run is shaded" if labels else "Time (h)")
    axes[0].set_title(", ".join(log.name for log in inspection.logs)[:120], parse_math=False)
    with _replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=110)


def _outline(values: Array) -> Array:
    """The rows of each short stretch's lowest and highest value, so that no pulse is lost from the plot."""
    width = len(values) // _PLOT_POINTS
    if width < 2:
        return np.arange(len(values))
    blocks = values[: len(values) // width * width].reshape(-1, width)
    starts = np.arange(len(blocks)) * width
    return np.unique([*(starts + blocks.argmin(axis=1)), *(starts + blocks.argmax(axis=1)), len(values) - 1])


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise LogError(f"{path} cannot be written: {error.strerror or error}.") from error
