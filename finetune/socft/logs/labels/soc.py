"""Runs with an SOC in every row: from a log's own column, or counted from its full charges."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from socft.errors import LogError
from socft.logs.cleaning.clock import counted
from socft.logs.labels import capacity, soc_column
from socft.logs.labels.campaign import Anchor, Campaign, anchored_campaign
from socft.logs.labels.fade import follow_fade
from socft.logs.labels.segments import run_slices
from socft.logs.log import Log, check_capacity
from socft.logs.run import Array, CellData, Run

_SHORT_OF_EMPTY = 0.05
_LEAST_SWING = 0.02
_LEAST_ROWS = 10


@dataclass(frozen=True)
class Stretch:
    """Labelled rows of a log."""

    log: Log
    rows: slice
    soc: Array
    health: Array | None = None  # where the cell fades, each row's capacity as a share of the labels'

    @property
    def capacity_share(self) -> float:
        return 1.0 if self.health is None else float(self.health[self.soc.argmin()])


@dataclass(frozen=True)
class Labels:
    """Each run's rows and SOC, by its name, and how they came about."""

    runs: dict[str, Stretch]
    capacity_Ah: float
    assumptions: list[str]
    anchors: list[Anchor] = field(default_factory=list)


def label_soc(
    logs: Sequence[Log], capacity_Ah: float | None = None, initial_soc: float | None = None
) -> CellData:
    """Cut logs into labelled runs. It refuses, naming the flag, logs that cannot fix their SOC."""
    labels = find_labels(logs, capacity_Ah, initial_soc)
    used = dict.fromkeys(stretch.log for stretch in labels.runs.values())
    whole = {log: log.as_run(labels.capacity_Ah) for log in used}
    runs = [_run(name, whole[stretch.log], stretch) for name, stretch in labels.runs.items()]
    return CellData(
        runs, labels.capacity_Ah, [log.source() for log in used], [*notes_of(logs), *labels.assumptions]
    )


def find_labels(logs: Sequence[Log], capacity_Ah: float | None, initial_soc: float | None) -> Labels:
    """The labels alone, which need no temperature."""
    check_capacity(capacity_Ah)
    if initial_soc is not None and not 0 <= initial_soc <= 1:
        raise LogError(f"--initial-soc is a fraction from 0 to 1, not {initial_soc:g}.")
    logs, assumptions = _distinct(logs)
    _check_discharges(logs)
    stretches: list[Stretch] = []
    anchors = []
    if labelled := [log for log in logs if log.soc is not None]:
        stretches, capacity_Ah, remarks = _from_columns(labelled, capacity_Ah)
        unused = " --initial-soc was not needed." if initial_soc is not None and labelled == logs else ""
        assumptions += [f"SOC comes from the log's own column.{unused}", *remarks]
    if unlabelled := [log for log in logs if log.soc is None]:
        campaign = anchored_campaign(unlabelled, initial_soc)
        anchors = [anchor for chain in campaign.chains for anchor in chain.anchors]
        if not anchors:
            raise _no_anchor(unlabelled)
        fading = follow_fade(campaign)
        if capacity_Ah is None:
            capacity_Ah, how = capacity.measured(campaign)
        else:
            how = f"The capacity is {capacity_Ah:g} Ah, as given."
        capacity.check_given(campaign, capacity_Ah)
        counted_stretches, remarks = _from_anchors(campaign, capacity_Ah, initial_soc)
        stretches += counted_stretches
        assumptions += [*remarks, *([] if labelled else [how]), *([fading] if fading else [])]
    assert capacity_Ah is not None
    runs = _named([run for stretch in stretches for run in _runs(stretch)], logs)
    return Labels(runs, capacity_Ah, assumptions + _short_of_empty(runs), anchors)


def notes_of(logs: Sequence[Log]) -> list[str]:
    """Every log's notes, with one that several logs share given once."""
    names: dict[str, list[str]] = {}
    for log in logs:
        for note in log.notes:
            names.setdefault(note, []).append(log.name)
    return [f"{_some(files)}: {note}" for note, files in names.items()]


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _distinct(logs: Sequence[Log]) -> tuple[list[Log], list[str]]:
    """A log given twice would be both trained on and held out."""
    first: dict[object, Log] = {}
    twins = [log.name for log in logs if first.setdefault(log.sha256 or id(log), log) is not log]
    return list(first.values()), [
        f"Left out {_some(twins)}: the same content was already given."
    ] if twins else []


def _check_discharges(logs: Sequence[Log]) -> None:
    if not logs:
        raise LogError("No log was given.")
    charges = [log.charged_Ah() for log in logs]
    widest_Ah = max(np.ptp(charge) for charge in charges)
    for log, charge_Ah in zip(logs, charges, strict=True):
        # Pulses may charge on balance, so add up every firm discharge as well.
        firm = log.current_A < -0.1 * np.abs(log.current_A).max()
        pulsed_Ah = -np.diff(charge_Ah, prepend=charge_Ah[0])[firm].sum()
        drawn_Ah = max((np.maximum.accumulate(charge_Ah) - charge_Ah).max(), pulsed_Ah / 2)
        if drawn_Ah > _LEAST_SWING * widest_Ah and np.ptp(log.voltage_V) > 0.01 and len(log) >= _LEAST_ROWS:
            return
    # Where the voltage has shown the sign, turning it round would only mislabel the log.
    in_doubt = any(log.current_A.max() > 0 and log.voltage_V[-1] < log.voltage_V[0] for log in logs)
    raise LogError(
        f"{_some([log.name for log in logs])}: there is no discharge to learn from. Add a log with one, such "
        f"as a drive cycle.{' If its discharge is positive, pass --column current=:-.' * in_doubt}"
    )


def _no_anchor(logs: Sequence[Log]) -> LogError:
    first = logs[0]
    return LogError(
        f"{_some([log.name for log in logs])}: there is no SOC column and no full charge to count from. Give "
        f"the SOC of the first row ({first.voltage_V[0]:.2f} V in {first.name}) with --initial-soc, as in "
        "--initial-soc 1 if the cell was full."
    )


def _from_columns(logs: Sequence[Log], given_Ah: float | None) -> tuple[list[Stretch], float, list[str]]:
    valid = [soc_column.without_codes(log) for log in logs]
    capacity_Ah, how = capacity.from_soc_columns([log for log, _ in valid], given_Ah)
    checked = [soc_column.checked(log, capacity_Ah) for log, _ in valid]
    stretches = [Stretch(log, slice(0, len(log)), each.soc) for log, each in zip(logs, checked, strict=True)]
    warnings = [
        *(line for _, lines in valid for line in lines),
        *(line for each in checked for line in each.warnings),
    ]
    return stretches, capacity_Ah, [*warnings, how]


def _from_anchors(
    campaign: Campaign, capacity_Ah: float, initial_soc: float | None
) -> tuple[list[Stretch], list[str]]:
    stretches, drifts, lost = [], [0.0], []
    for chain in campaign.chains:
        if not chain.anchors:
            lost += chain.pieces
            continue
        soc, drift = chain.soc(capacity_Ah)
        drifts.append(drift)
        stretches += [
            Stretch(
                piece.log,
                piece.rows,
                soc[start:end],
                None if chain.health is None else chain.health[start:end],
            )
            for piece, (start, end) in zip(chain.pieces, pairwise(chain.starts), strict=True)
        ]
    remarks = [_how_counted(campaign, stretches), *campaign.notes]
    if max(drifts) > 0.005:
        warning = "WARNING: " if max(drifts) > 0.05 else ""
        remarks.append(
            f"{warning}The count drifted by up to {100 * max(drifts):.1f} points between full charges."
        )
    if initial_soc is not None and not any(
        a.reason == "--initial-soc" for c in campaign.chains for a in c.anchors
    ):
        remarks.append(
            f"--initial-soc was not used: the full charges put the first row at {stretches[0].soc[0]:.1%}."
        )
    if hours := sum(piece.time_s[-1] - piece.time_s[0] for piece in lost) / 3600:
        names = list(dict.fromkeys(piece.log.name for piece in lost))
        fix = " --initial-soc labels a file from its first row." * any(piece.afresh for piece in lost)
        remarks.append(
            f"WARNING: left out {hours:.1f} h of {_some(names)}, which no full charge anchors.{fix}"
        )
    return stretches, remarks


def _how_counted(campaign: Campaign, stretches: Sequence[Stretch]) -> str:
    anchors = [anchor for chain in campaign.chains for anchor in chain.anchors]
    reasons = Counter(anchor.reason for anchor in anchors)
    starts = []
    if count := reasons["a full charge"]:
        starts.append(f"100 % at {counted(count, 'full charge')} to {campaign.full_V:.2f} V")
    if count := reasons["the voltage of a full cell"]:
        starts.append(f"100 % at {counted(count, 'start')} at the voltage of a full cell")
    if given := [anchor for anchor in anchors if anchor.reason == "--initial-soc"]:
        starts.append(
            f"{100 * given[0].soc:g} % at {counted(len(given), 'start')} in "
            f"{_some(list(dict.fromkeys(anchor.log for anchor in given)))} (--initial-soc)"
        )
    means = {
        "the current" if stretch.log.counter_Ah is None else "the cycler's counter" for stretch in stretches
    }
    return f"SOC is counted with {' and '.join(sorted(means))}, from {', and '.join(starts)}."


def _runs(stretch: Stretch) -> list[Stretch]:
    start = stretch.rows.start
    return [
        Stretch(
            stretch.log,
            slice(start + rows.start, start + rows.stop),
            stretch.soc[rows],
            None if stretch.health is None else stretch.health[rows],
        )
        for rows in run_slices(stretch.soc)
    ]


def _named(runs: Sequence[Stretch], logs: Sequence[Log]) -> dict[str, Stretch]:
    """Names such as 'cell run 2'. A stretch that only rests is left out, unless nothing else is left."""
    moving = [run for run in runs if np.ptp(run.soc) >= _LEAST_SWING and len(run.soc) >= _LEAST_ROWS] or runs
    named: dict[str, Stretch] = {}
    stems: Counter[str] = Counter()
    for log in logs:
        stem = log.stem
        stems[stem] += 1
        own = [run for run in moving if run.log is log]
        for number, run in enumerate(own, 1):
            name = (
                stem
                + (f" ({stems[stem]})" if stems[stem] > 1 else "")
                + (f" run {number}" if len(own) > 1 else "")
            )
            while name in named:
                name += "'"
            named[name] = run
    return named


def _short_of_empty(runs: dict[str, Stretch]) -> list[str]:
    falls = [(run.soc, np.maximum.accumulate(run.soc) - run.soc) for run in runs.values()]
    falling = [float(soc[fall.argmax()]) for soc, fall in falls if fall.max() > _LEAST_SWING]
    short = sorted(soc for soc in falling if soc > _SHORT_OF_EMPTY)
    if not short:
        return []
    ends = (
        f"{short[0]:.0%}" if f"{short[0]:.0%}" == f"{short[-1]:.0%}" else f"{short[0]:.0%} to {short[-1]:.0%}"
    )
    verb = "stops" if len(short) == 1 else "stop"
    return [f"{len(short)} of {counted(len(falling), 'discharge')} {verb} short of empty, at {ends} SOC."]


def _run(name: str, whole: Run, stretch: Stretch) -> Run:
    run = whole.rows(stretch.rows)
    capacity_Ah = run.capacity_Ah * stretch.capacity_share
    return replace(
        run, name=name, time_s=run.time_s - run.time_s[0], soc=stretch.soc, capacity_Ah=capacity_Ah
    )
