"""Which sheets or structures of a file carry on from each other, and which are logs of their own."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import polars as pl

from socft.logs.formats import values
from socft.logs.formats.columns import candidates, required_count
from socft.logs.formats.table import Table, frame_table, names_in
from socft.logs.run import GAP_S, Array

_MOST_CHANNELS = 100
_CELL = re.compile(
    r"(?i)(channel|chan|ch|cells?|batter(y|ies)|batt|bat|batch|zelle|kanal|通道|电池)[\W_]*[A-Z]?\d.*|B\d{4}"
)
_IN_TURN = re.compile(
    r"(?i)(.*[\W_])?(cycles?|cyc|steps?|script|part|segment|record|detail|zyklus|循环)[\W_]*\d.*"
)


@dataclass(frozen=True)
class Section:
    place: tuple[str, ...]  # a sheet's name, or the way to a structure
    table: Table

    @property
    def cell(self) -> str:
        return "_".join(filter(names_cell, self.place))


def names_cell(name: str) -> bool:
    return _CELL.fullmatch(name) is not None


@dataclass(frozen=True)
class _Span:
    time: Array | None  # a test time that only rises, in its own unit
    clock_s: Array | None
    by_step: bool  # its time starts again within it, so says nothing of its place


def grouped(sections: Sequence[Section], choices: Mapping[str, str]) -> list[list[Section]]:
    """Sections in a group are one log. Two whose clocks overlap never are."""
    if len(sections) == 1:
        return [list(sections)]
    groups: list[list[Section]] = []
    ends: list[_Span] = []
    for section in sections:
        span, name = _span(section.table, choices), "/".join(section.place)
        # The sheets of two channels may take turns, so look for the log with the likest name.
        recent = range(len(groups))[-_MOST_CHANNELS:]
        k = max(recent, key=lambda k: (_shared([name, "/".join(groups[k][-1].place)]), k), default=None)
        if k is not None and _carries_on(groups[k][-1], ends[k], section, span):
            groups[k].append(section)
            ends[k] = span
        else:
            groups.append([section])
            ends.append(span)
    return groups


def frame_tables(
    name: str, frames: Mapping[tuple[str, ...], pl.DataFrame], choices: Mapping[str, str]
) -> list[Table]:
    """Of the frames in a file, those that name the most signals, joined where they run on."""
    counts = {place: required_count(names_in(frame.columns), choices) for place, frame in frames.items()}
    if (most := max(counts.values())) < 3:
        lenient = {**choices, "current": "none"}
        counts = {place: required_count(names_in(frame.columns), lenient) for place, frame in frames.items()}
        most = max(counts.values())
    best = [
        Section(place, frame_table(name, frames[place])) for place, count in counts.items() if count == most
    ]
    groups = grouped(best, choices) if most == 3 else [best[:1]]
    tables = []
    for group in groups:
        joined = pl.concat([frames[section.place] for section in group], how="diagonal_relaxed")
        tables.append(frame_table(name, joined))
        tables[-1].notes += [f"Joined its {len(group)} structures in order."] * (len(group) > 1)
    return named(groups, tables)


def named(groups: Sequence[Sequence[Section]], tables: Sequence[Table]) -> list[Table]:
    """Each group's table, under the part of its place that tells it from the others."""
    if len(groups) == 1:
        return list(tables)
    places = [group[0].place[: _shared([each.place for each in group]) or None] for group in groups]
    if len(set(places)) < len(places):
        places = [group[0].place for group in groups]
    shared = min(_shared(places), min(map(len, places)) - 1)
    return [
        replace(table, part="_".join(place[shared:]), cell=group[0].cell)
        for table, place, group in zip(tables, places, groups, strict=True)
    ]


def _shared(sequences: Sequence[Sequence[str]]) -> int:
    """The length of their common start."""
    return len(list(takewhile(lambda items: len(set(items)) == 1, zip(*sequences, strict=False))))


def _carries_on(before: Section, ended: _Span, after: Section, span: _Span) -> bool:
    clocked = ended.clock_s is not None and span.clock_s is not None
    next_at_once = later = False
    if ended.clock_s is not None and span.clock_s is not None:
        pause_s = span.clock_s[0] - ended.clock_s[-1]
        if pause_s < -2:
            return False
        next_at_once = pause_s <= GAP_S
    if ended.time is not None and span.time is not None:
        later = span.time[0] >= ended.time[-1]
        longest = np.diff(ended.time).max(initial=0)
        next_at_once = later and (next_at_once or span.time[0] - ended.time[-1] <= 20 * longest)
    if before.cell != after.cell:
        return bool(next_at_once)
    return bool(later or clocked or ended.by_step or any(map(_IN_TURN.fullmatch, after.place)))


def _span(table: Table, choices: Mapping[str, str]) -> _Span:
    found = candidates(table.name, table.header, choices)
    columns = {kind: found[kind][0].index for kind in ("time", "clock") if found[kind]}
    if not columns:
        return _Span(None, None, by_step=True)
    frame = pl.concat(table.batches(sorted(set(columns.values()))))
    time = clock_s = None
    for index in columns.values():
        stamps, kind = values.times(frame[str(index)], table.decimal_comma)
        if not len(stamps := stamps[np.isfinite(stamps)]):
            continue
        dates = stamps if kind == "date" else values.numbered_dates(stamps)
        if dates is None:
            time = stamps if time is None else time
        elif (dates % values.DAY_S).any():
            clock_s = dates
    by_step = time is not None and (np.diff(time) < 0).sum() > 1
    return _Span(None if by_step else time, clock_s, bool(by_step))
