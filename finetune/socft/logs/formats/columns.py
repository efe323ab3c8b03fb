"""Matching a table's columns to signals, by the vocabulary and the user's `--column` choices."""

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from socft.errors import LogError
from socft.logs.formats.vocabulary import (
    COUNTS,
    NAMES,
    PLAIN_NAMES,
    REQUIRED,
    UNITS,
    Meaning,
    Unit,
    find_unit,
    meanings,
)

_TIMES = ("time", "clock", "step_time")
_SIGNAL_NAME = re.compile(
    r"(?i)(signal|parameter|variable|sensor|metric)([ _]?name)?|name|pid|_?field|key|信号名?称?"
)
_SIGNAL_VALUE = re.compile(r"(?i)((phys|physical|decoded|signal)[ _]?|_)?value|wert|数?值")
_CHANNEL_TAG = re.compile(r"(?i)(?:(?:channel|chan|ch|cell|battery|batt|bat|kanal|通道)[ _#-]?)?(\d{1,3})")


class NotALog(LogError):
    """The file is some other kind of file, so in a folder it is passed over."""


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""  # from a second header row, or from a column of units


@dataclass(frozen=True)
class Column:
    """A column that may hold a signal."""

    index: int
    name: str
    unit: Unit | None  # None where neither the file nor the user states it
    rank: int = 0
    unknown_unit: str = ""
    named_by_user: bool = False
    unit_by_user: bool = False
    sign: int = 0  # 1 or −1 where the user says which way the current counts

    @property
    def plain(self) -> bool:
        return self.name in PLAIN_NAMES


Candidates = dict[str, list[Column]]


def candidates(file: str, header: Sequence[Heading], choices: Mapping[str, str]) -> Candidates:
    """The columns that could be each signal, best first. It refuses a table that lacks a required one."""
    found = _by_name(header)
    for signal, choice in choices.items():
        if signal not in NAMES:
            raise LogError(f"--column knows no signal '{signal}'. The signals are {', '.join(NAMES)}.")
        # With no name, a unit is that of whichever column tells the time.
        known = found[signal] or (found["step_time"] or found["clock"] if signal == "time" else [])
        kind = "step_time" if known is found["step_time"] and known and choice.startswith(":") else signal
        found[kind] = _chosen(file, header, signal, choice, known)
    taken = {column.index for columns in found.values() for column in columns if column.named_by_user}
    for signal, columns in found.items():
        found[signal] = [column for column in columns if column.named_by_user or column.index not in taken]
    stand_ins = {"time": _TIMES, "current": (*COUNTS, "power")}
    for signal in REQUIRED:
        from_cells = signal == "voltage" and len(found["cell_voltages"]) > 1
        if not from_cells and not any(found[kind] for kind in (signal, *stand_ins.get(signal, ()))):
            raise missing_column(file, header, signal)
    return found


def required_count(header: Sequence[Heading], choices: Mapping[str, str]) -> int:
    """How many of time, voltage and current a row names, were it the header."""
    signals = {meaning.signal for heading in header for meaning in meanings(heading.name)}
    signals |= {signal for signal, choice in choices.items() if _position(header, choice) is not None}
    if choices.get("current") == "none" and signals & {*COUNTS, "power"}:
        signals.add("current")
    timed = bool(signals & set(_TIMES))
    count = timed + bool(signals & {"voltage", "cell_voltages"}) + ("current" in signals)
    return len(REQUIRED) if timed and count < 3 and (name_and_value(header) or channels(header)) else count


def name_and_value(header: Sequence[Heading]) -> tuple[int, int] | None:
    """In a table with one signal a row, the columns of its name and of its value."""
    name, value = (
        next((k for k, heading in enumerate(header) if pattern.fullmatch(heading.name)), None)
        for pattern in (_SIGNAL_NAME, _SIGNAL_VALUE)
    )
    return None if name is None or value is None else (name, value)


def channels(header: Sequence[Heading]) -> dict[str, dict[int, str]]:
    """For cells side by side, such as 'Ch1 Voltage' and 'Ch1 Current': each one's columns, untagged."""
    tagged: dict[str, dict[int, str]] = {}
    for k, heading in enumerate(header):
        if tag := _CHANNEL_TAG.search(heading.name):
            bare = f"{heading.name[: tag.start()]} {heading.name[tag.end() :]}".strip(" _-.")
            tagged.setdefault(str(int(tag[1])), {})[k] = bare
    whole = {
        tag: names
        for tag, names in tagged.items()
        if {"voltage", "current"} <= {each.signal for name in names.values() for each in meanings(name)}
    }
    return whole if len(whole) > 1 else {}


def picked_cell(choices: Mapping[str, str]) -> str:
    """The cell that `--column cell=[COLUMN]:NAME` picks, if any."""
    return choices.get("cell", "").partition(":")[2].strip()


def missing_column(file: str, header: Sequence[Heading], signal: str) -> LogError:
    return LogError(
        f"{file} has no {signal} column that socft knows. Its columns are {_listed(header)}. "
        f"Name the right one with --column {signal}=NAME[:UNIT]."
    )


def _by_name(header: Sequence[Heading]) -> Candidates:
    found: Candidates = {signal: [] for signal in NAMES}
    for index, heading in enumerate(header):
        for meaning in _meanings(heading):
            if meaning.unit is None and re.fullmatch(r"(?i)aux\W*\d+", heading.name):
                continue  # an auxiliary input can be anything
            column = Column(index, heading.name, meaning.unit, meaning.rank, meaning.unknown_unit)
            found[meaning.signal].append(column)
    for signal, columns in found.items():
        # A bare t is the time and a bare T the temperature.
        other_case = "t" if signal == "temperature" else "T"
        columns.sort(key=lambda column: (not column.plain, column.rank, column.name == other_case))
    return found


def _meanings(heading: Heading) -> tuple[Meaning, ...]:
    with_unit = meanings(f"{heading.name} [{heading.unit}]") if heading.unit else ()
    return with_unit or meanings(heading.name)


def _chosen(
    file: str, header: Sequence[Heading], signal: str, choice: str, known: list[Column]
) -> list[Column]:
    if choice.lower() == "none":
        return []
    if signal == "cell":
        choice = choice.partition(":")[0]
        if not choice:
            return known
    if signal == "cell_voltages":
        return _chosen_cells(file, header, choice, known)
    index = _position(header, choice)
    name, unit_text = (choice, "") if _index(header, choice) is not None else _name_and_unit(choice)
    if index is None and name:
        close = difflib.get_close_matches(name, [heading.name for heading in header], 1)
        hint = f"Did you mean '{close[0]}'?" if close else f"Its columns are {_listed(header)}."
        raise LogError(f"{file} has no column '{name}', which --column {signal} names. {hint}")
    if index is None and not known:
        raise missing_column(file, header, signal)
    index = known[0].index if index is None else index
    sign = {"-": -1, "+": 1}.get(unit_text[:1], 0)
    unit = _given_unit(signal, unit_text.lstrip("+-"))
    stated = next((column.unit for column in known if column.index == index), None)
    stated = stated or _unit_in_name(signal, header[index])
    return [Column(index, header[index].name, unit or stated, 1, "", True, unit is not None, sign)]


def _chosen_cells(file: str, header: Sequence[Heading], choice: str, known: list[Column]) -> list[Column]:
    """Columns named by a pattern such as 'U_*', or by a list with commas."""
    names, unit_text = _name_and_unit(choice)
    unit = _given_unit("cell_voltages", unit_text)
    patterns = [".*".join(map(re.escape, name.strip().split("*"))) for name in names.split(",")]
    indices = [
        k
        for pattern in patterns
        for k, heading in enumerate(header)
        if re.fullmatch(pattern, heading.name, re.IGNORECASE) or pattern == re.escape(f"#{k + 1}")
    ]
    indices = indices if names else [column.index for column in known]
    if len(indices) < 2:
        raise LogError(
            f"{file}: --column cell_voltages={choice} must name two columns or more, as in 'U_*' or "
            f"'U1,U2'. Its columns are {_listed(header)}."
        )
    return [
        Column(k, header[k].name, unit or _unit_in_name("voltage", header[k]), named_by_user=True)
        for k in dict.fromkeys(indices)
    ]


def _given_unit(signal: str, text: str) -> Unit | None:
    unit = find_unit(signal, text)
    if text and unit is None:
        symbols = ", ".join(known.symbol for known in UNITS.get(signal, ())) or "no unit"
        raise LogError(f"--column {signal}: '{text}' is not a unit of it. It takes {symbols}.")
    return unit


def _unit_in_name(signal: str, heading: Heading) -> Unit | None:
    last_word = re.search(r"[\W_]([^\W_]+)\W*$", heading.name)
    return find_unit(signal, heading.unit or (last_word[1] if last_word else ""))


def _name_and_unit(choice: str) -> tuple[str, str]:
    name, colon, unit = choice.rpartition(":")
    return (name.strip(), unit.strip()) if colon else (choice, "")


def _position(header: Sequence[Heading], choice: str) -> int | None:
    whole = _index(header, choice)
    return _index(header, _name_and_unit(choice)[0]) if whole is None else whole


def _index(header: Sequence[Heading], name: str) -> int | None:
    """The column of this name, in any letter case, or the third column for '#3'."""
    if not name:
        return None
    if re.fullmatch(r"#\d{1,5}", name):
        return int(name[1:]) - 1 if 0 < int(name[1:]) <= len(header) else None
    exact = [k for k, heading in enumerate(header) if heading.name == name]
    loose = [k for k, heading in enumerate(header) if heading.name.lower() == name.lower()]
    return next(iter(exact + loose), None)


def _listed(header: Sequence[Heading]) -> str:
    names = [repr(heading.name[:40]) for heading in header if heading.name]
    return ", ".join(names[:25]) + (f" and {len(names) - 25} more" if len(names) > 25 else "")
