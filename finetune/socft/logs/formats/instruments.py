"""The binary files of instruments: Neware, ASAM MDF and National Instruments TDMS."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import polars as pl

from socft.errors import LogError
from socft.logs import limits
from socft.logs.formats.columns import Heading, NotALog, required_count
from socft.logs.formats.files import File
from socft.logs.formats.sections import frame_tables
from socft.logs.formats.table import Table, frame_table, names_in
from socft.logs.run import Array

_TIME = "Test Time [s]"


def neware_tables(file: File, choices: Mapping[str, str], suffix: str = ".nda") -> list[Table]:
    import fastnda

    limits.check_size(file.name, file.size, limits.BINARY_BYTES)
    with file.on_disk(suffix) as path:
        # By default fastnda counts cycles afresh, and its numbers would not be those of a check-up table.
        return [frame_table(file.name, fastnda.read(path, cycle_mode="raw"))]


def mdf_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    """Every channel has its own times, so only those that are asked for are read."""
    opened = partial(_extra(file, "asammdf", "an MDF").MDF, process_bus_logging=False)
    with opened(file.source()) as mdf:
        places = [
            (number, index)
            for number, group in enumerate(mdf.groups)
            for index in range(len(group.channels))
            if index != mdf.masters_db.get(number)
        ]
        header = [
            Heading(mdf.groups[group].channels[index].name, mdf.get_channel_unit(group=group, index=index))
            for group, index in places
        ]
        rows = sum(group.channel_group.cycles_nr for group in mdf.groups)
    limits.check_packed_rows(file.name, file.size, rows)

    def read(numbers: Sequence[int]) -> list[tuple[Array, Array]]:
        with opened(file.source()) as mdf:
            signals = [mdf.get(group=places[k][0], index=places[k][1]) for k in numbers]
        return [(signal.timestamps, signal.samples) for signal in signals]

    return [_on_one_clock(file.name, header, read)]


def tdms_tables(file: File, choices: Mapping[str, str]) -> list[Table]:
    """A group that holds a whole log is one. Otherwise waveforms are gathered from all the groups."""
    limits.check_size(file.name, file.size, limits.BINARY_BYTES)
    groups = _extra(file, "nptdms", "a TDMS").TdmsFile.read(file.source()).groups()
    frames: dict[tuple[str, ...], pl.DataFrame] = {}
    for group in groups:
        channels = [channel for channel in group.channels() if len(channel)]
        if len({len(channel) for channel in channels}) != 1:
            continue
        columns = {_with_unit(channel): _series(channel[:]) for channel in channels}
        if (
            required_count(names_in(list(columns)), choices) < 3
            and (time_s := _waveform_s(channels[0])) is not None
        ):
            columns[_TIME] = pl.Series(time_s)
        frames[(group.name,)] = pl.DataFrame(columns)
    waves = [each for group in groups for each in group.channels() if _waveform_s(each) is not None]
    if frames and (
        not waves or any(required_count(names_in(f.columns), choices) == 3 for f in frames.values())
    ):
        return frame_tables(file.name, frames, choices)
    if not waves:
        raise NotALog(f"{file.name} has no group whose channels share a time. Export it as CSV.")
    starts = [each.properties.get("wf_start_time", np.datetime64(0, "us")) for each in waves]
    lags_s = [(start - min(starts)) / np.timedelta64(1, "s") for start in starts]

    def read(numbers: Sequence[int]) -> list[tuple[Array, Array]]:
        return [(_waveform_s(waves[k]) + lags_s[k], waves[k][:]) for k in numbers]

    return [_on_one_clock(file.name, [Heading(_with_unit(each)) for each in waves], read)]


def _extra(file: File, module: str, kind: str) -> Any:
    with suppress(ImportError):
        return import_module(module)
    raise LogError(f"{file.name} is {kind} file, which needs an extra: pip install 'socft[daq]'.")


def _with_unit(channel: Any) -> str:
    unit = channel.properties.get("unit_string")
    return f"{channel.name} [{unit}]" if unit and not channel.name.endswith((")", "]")) else channel.name


def _waveform_s(channel: Any) -> Array | None:
    step_s = channel.properties.get("wf_increment")
    if not step_s or not len(channel):
        return None
    return channel.properties.get("wf_start_offset", 0.0) + step_s * np.arange(len(channel))


def _series(samples: Array) -> pl.Series:
    if samples.dtype.kind in "SO":
        return pl.Series(
            [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in samples]
        )
    if samples.dtype.kind == "M":
        return pl.Series(samples)
    is_scalar = samples.dtype.kind in "fiub" and samples.ndim == 1
    return pl.Series(samples.astype(float) if is_scalar else np.full(len(samples), np.nan))


def _on_one_clock(
    name: str, channels: list[Heading], read: Callable[[Sequence[int]], list[tuple[Array, Array]]]
) -> Table:
    """A row for each moment at which any channel was sampled."""
    limits.check_columns(name, len(channels))

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        wanted = [index for index in indices if index]
        samples = read([index - 1 for index in wanted])
        frame = pl.DataFrame(
            {"0": np.unique(np.concatenate([time_s for time_s, _ in samples]).astype(float))}
        )
        for index, (time_s, values) in zip(wanted, samples, strict=True):
            channel = pl.DataFrame({"0": time_s.astype(float), str(index): _series(values)})
            frame = frame.join(channel.unique("0", keep="last"), on="0", how="left", maintain_order="left")
        yield frame

    return Table(name, [Heading(_TIME), *channels], batches)
