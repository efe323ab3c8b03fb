"""Cells as numbers, durations and dates. What cannot be read becomes NaN."""

import re
from typing import Literal

import numpy as np
import polars as pl

from socft.logs.formats.vocabulary import CHARGING, DISCHARGING, find_unit
from socft.logs.run import Array

DAY_S = 86400.0
_EXCEL_DAYS_TO_1970, _MATLAB_DAYS_TO_1970 = 25_569, 719_529
_UNIX_YEARS_S = (3e8, 5e9)  # 1979 to 2128
TimeKind = Literal["number", "duration", "date"]

_CLOCK_TIME = r"(?<h>\d+):(?<m>\d+)(?::(?<s>\d+)(?:[.,:](?<fraction>\d*))?)?\s*(?<half>[AaPp])?\.?[Mm]?\.?"
_DURATION = rf"^(?:(?<days>\d+)\s*(?:days?,?|d|[-. ])\s*)?{_CLOCK_TIME}$"
_DATE = (
    r"^(?:[A-Za-z]{3,9},? )??(?<a>\d+|[A-Za-z]{3,9})[-/.年 ]+"
    r"(?<b>\d+|[A-Za-z]{3,9})(?:st|nd|rd|th)?[-/.,月 ]+(?<c>\d+)日?"
    rf"(?:[Tt,_ ]+{_CLOCK_TIME})?\s*(?:[Zz]|UTC|GMT)?(?:(?<zone>[-+]\d\d):?(?<zone_m>\d\d)?)?$"
)
_JAVA_DATE = r"^(?:[A-Za-z]{3} )?([A-Za-z]{3} +\d{1,2}) (\d+:\d+:[\d.]+)( [A-Z]{3,4}[-+:\d]*)? (\d{4})$"
_UNMARKED_DATE = r"^(\d{4})-?(\d\d)-?(\d\d)[T_ -](\d\d)-?(\d\d)-?(\d\d)"
_MONTHS = {
    name: str(k + 1)
    for k, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
    )
}


def numbers(cells: pl.Series, decimal_comma: bool = False) -> Array:
    if cells.dtype.is_nested() or cells.dtype in (pl.Binary, pl.Object):
        return np.full(len(cells), np.nan)
    if cells.dtype.is_numeric():
        return _floats(cells)
    text = cells.cast(pl.String)
    if not decimal_comma:
        quick = text.cast(pl.Float64, strict=False)
        if quick.null_count() == text.null_count():
            return _floats(quick)
    text = text.str.normalize("NFKC").str.replace_all(r"""[\s="'’]""", "").str.replace("[−–]", "-")
    text = text.str.replace(r"^\((\d.*)\)$", "-$1").str.replace(
        r"^(\d.*)-$", "-$1"
    )  # as accountants write it
    text = text.str.replace(r"(\d)(?:[mµμu]?[AV]h?|°?[CFK]|%|s)$", "$1")
    if _comma_is_decimal(text, decimal_comma):
        text = text.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    else:
        text = text.str.replace_all(",", "", literal=True)
    return _floats(text.cast(pl.Float64, strict=False))


def unit_scales(cells: pl.Series, signal: str) -> Array | None:
    """The scale of each cell, where the cells carry their own units, as in '250 mA'."""
    pattern = r"\d\s*([mµμu]?[AV]h?)\s*$"
    if cells.dtype != pl.String or not cells.head(100).str.contains(pattern).any():
        return None
    written = cells.str.extract(pattern)
    scales = {text: unit.scale for text in written.drop_nulls().unique() if (unit := find_unit(signal, text))}
    return _floats(written.replace_strict(scales, default=None, return_dtype=pl.Float64))


def times(cells: pl.Series, decimal_comma: bool) -> tuple[Array, TimeKind]:
    """Numbers as they are; durations in seconds; dates in seconds from 1970."""
    if cells.dtype in (pl.Datetime, pl.Date):
        return _floats(cells.dt.epoch("us")) / 1e6, "date"
    if cells.dtype in (pl.Duration, pl.Time):
        return _floats(cells.cast(pl.Duration("us")).dt.total_microseconds()) / 1e6, "duration"
    if cells.dtype not in (pl.String, pl.Categorical):
        return numbers(cells), "number"
    text = cells.cast(pl.String).str.strip_chars(" \t\u00a0=\"'")
    text = text.str.replace(
        r"^(\d+:\d+[.,]\d+)$", "0:$1"
    )  # a spreadsheet shows 06:56.7 for minutes and seconds
    text = _plain_dates(text)
    sample = text.head(5000).filter(text.head(5000).str.contains(r"\d")).head(50)
    if sample.str.contains(_DURATION).sum() > len(sample) / 2:
        return _durations(text), "duration"
    dated = sample.str.contains(_DATE) & ~sample.str.contains(
        r"^\d{1,3}([. ]\d{3})+(,\d+)?$|^\d+ \d{3}[.,]\d+$"
    )
    if dated.sum() > len(sample) / 2:
        return _dates(text), "date"
    return numbers(text, decimal_comma), "number"


def numbered_dates(values: Array) -> Array | None:
    """Seconds from 1970, if the numbers are Unix times in any unit, or Excel's or MATLAB's days."""
    known = values[:10_000][np.isfinite(values[:10_000])]
    if not len(known):
        return None
    typical, step = float(np.median(known)), float(np.median(np.abs(np.diff(known)))) if len(known) > 1 else 0
    for per_second in (1, 1e3, 1e6, 1e9):
        # Microseconds since a device started pass through the same numbers, but far faster.
        steady = np.quantile(known, 0.02) > 0.9 * typical and step / per_second <= 3600
        if _UNIX_YEARS_S[0] < typical / per_second < _UNIX_YEARS_S[1] and steady:
            return values / per_second
    for days_to_1970, longest_step in ((_EXCEL_DAYS_TO_1970, 0.005), (_MATLAB_DAYS_TO_1970, 0.05)):
        if 4500 < typical - days_to_1970 < 45_000 and len(known) > 1 and step < longest_step:
            return np.round((values - days_to_1970) * DAY_S, 3)
    return None


def packed_dates(values: Array, stated: bool = False) -> Array | None:
    """Seconds, if the digits are a date and a time of day: hhmmss, MDDhhmmss or up to YYYYMMDDhhmmss."""
    if not stated and not _looks_packed(values[:20_000][np.isfinite(values[:20_000])]):
        return None
    date, of_day = np.divmod(values, 1e6)
    seconds = of_day // 1e4 * 3600 + of_day // 100 % 100 * 60 + of_day % 100
    known = np.isfinite(values)
    year, month, day = (
        np.where(known, x, 1).astype(np.int64) for x in (date // 1e4, date // 100 % 100, date % 100)
    )
    if not month[known].any():
        return seconds + np.where(known, day, 0) * DAY_S
    if not year[known].any():
        # Without a year, the log shows a leap day only if it has rows on it.
        year = np.where(((month == 2) & (day == 29)).any(), 2000, 2001) + np.zeros_like(year)
        year[known] += np.cumsum(np.diff(month[known], prepend=month[known][0]) < -6)
    months = (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1
    days = months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + day - 1
    return np.where((month >= 1) & (month <= 12) & (day >= 1), days * DAY_S + seconds, np.nan)


def _looks_packed(known: Array) -> bool:
    """No field passes its range, and the steps are even only once the leaps at each minute are taken out."""
    if len(known) < 3:
        return False
    fields = known % 100 < 60, known // 100 % 100 < 60, known // 1e4 % 100 < 24, known // 1e6 % 100 <= 31
    if np.logical_and.reduce([*fields, known // 1e8 % 100 <= 12, known >= 0]).mean() < 0.99:
        return False
    if 1.98e13 < np.median(known) < 2.1e13:
        return True
    decoded = packed_dates(known, stated=True)
    assert decoded is not None
    steps, raw = np.abs(np.diff(decoded)), np.abs(np.diff(known))
    leaps = np.abs(raw - steps) > 1
    if leaps.sum() < (1 if np.median(known) > 1e8 else 2) or not np.isfinite(steps).all():
        return False
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    return bool(
        np.median(steps[leaps]) <= 2 * usual and np.median(raw[leaps]) > 1.3 * np.median(raw[raw > 0])
    )


def names_zone(cells: pl.Series) -> bool:
    """Whether dates say how far they are from UTC. Others are local times."""
    if isinstance(cells.dtype, pl.Datetime):
        return cells.dtype.time_zone is not None
    return bool(cells.head(100).cast(pl.String).str.contains(r":\d\d.*(Z|UTC|GMT|[-+]\d\d:?\d\d)\b").any())


def _plain_dates(text: pl.Series) -> pl.Series:
    """Dates as Java, C and JavaScript print them, and those without marks, in a form that `_DATE` matches."""
    text = (
        text.str.replace_all("[\u00a0\u202f]", " ")
        if text.head(200).str.contains(r"[A-Za-z]").any()
        else text
    )
    head = text.head(200)
    if head.str.contains(_JAVA_DATE).any():
        text = text.str.replace(_JAVA_DATE, "$1 $4 $2$3")
    if head.str.contains(_UNMARKED_DATE).any():
        text = text.str.replace(_UNMARKED_DATE, "$1-$2-$3 $4:$5:$6")
    if head.str.contains(r"\d \(.*\)$").any():
        text = text.str.replace(r" \(.*\)$", "")
    if text.head(200).str.contains(r":\d\d.* [A-Z]{3,4}$").any():
        # An abbreviation may stand for several zones, but summer time is always an hour ahead of its winter.
        text = text.str.replace(r" ([A-Z]{1,2}DT|[CEMW]ES[TZ]|BST)$", "+01:00").str.replace(
            r" [A-Z]{3,4}$", ""
        )
    return text


def directions(cells: pl.Series) -> Array:
    """1 where a state such as 'CC_Chg' says charge, −1 where it says discharge, otherwise 0."""
    if cells.dtype.is_numeric() and cells.min() == -1 and cells.max() in (0, 1):
        return np.nan_to_num(_floats(cells))
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return np.zeros(len(cells))
    text = cells.cast(pl.String)
    known = {
        state: -1 if re.search(DISCHARGING, state.strip()) else int(bool(re.search(CHARGING, state.strip())))
        for state in text.drop_nulls().unique()
    }
    return _floats(text.replace_strict(known, default=0, return_dtype=pl.Float64))


def _floats(cells: pl.Series) -> Array:
    return cells.cast(pl.Float64).to_numpy()


def _comma_is_decimal(text: pl.Series, in_file: bool) -> bool:
    """Judge by the column where it can tell, since 1,234 alone could be either."""
    if text.str.contains(
        r"^[-+]?(\d*,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+|[\d.]+\.\d{3},\d+|\d,\d+[eE][-+]?\d+)$"
    ).any():
        return True
    if text.str.contains(
        r"^[-+]?([\d,]*\.(\d{1,2}|\d{4,})|(0|\d{4,})\.\d+|[\d,]+,\d{3}[.,]\d+|\d\.\d+[eE].*)$"
    ).any():
        return False
    has_commas = text.str.contains(r"^[-+]?\d+,\d{3}$").any()
    if text.str.contains(r"^[-+]?\d{3}$").any():  # 999 then 1,000 or 1.000: the mark groups thousands
        return in_file and not has_commas
    return in_file or (has_commas and not text.str.contains(".", literal=True).any())


def _seconds_of_day(parts: pl.DataFrame) -> Array:
    hours, minutes, seconds = (np.nan_to_num(_floats(parts[key])) for key in ("h", "m", "s"))
    fraction = np.nan_to_num(_floats("0." + parts["fraction"] + "0"))
    half = parts["half"].str.to_lowercase()
    hours = np.where(
        half.is_null().to_numpy(), hours, hours % 12 + 12 * (half == "p").fill_null(False).to_numpy()
    )
    return hours * 3600 + minutes * 60 + seconds + fraction


def _durations(text: pl.Series) -> Array:
    # Four parts are d:h:m:s, unless the last has the three digits of milliseconds.
    text = text.str.replace(r"^(\d+):(\d+:\d+:\d{1,2}(?:[.,]\d*)?)$", "$1 $2")
    parts = text.str.extract_groups(_DURATION).struct.unnest()
    seconds = _seconds_of_day(parts) + np.nan_to_num(_floats(parts["days"])) * DAY_S
    return np.where(parts["h"].is_null().to_numpy(), np.nan, seconds)


def _dates(text: pl.Series) -> Array:
    for layout in ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f"):
        if text.head(1).str.contains(r"^\d{4}-").all():
            quick = text.str.to_datetime(layout, time_unit="us", strict=False)
            if quick.null_count() == text.null_count():
                return _floats(quick.dt.epoch("us")) / 1e6
    parts = text.str.extract_groups(_DATE).struct.unnest()
    zone_h, zone_m = (np.nan_to_num(_floats(parts[key])) for key in ("zone", "zone_m"))
    of_day = _seconds_of_day(parts) - zone_h * 3600 - np.copysign(zone_m, zone_h) * 60
    readings = [_days(parts, order) * DAY_S + of_day for order in _orders(parts.drop_nulls("a").row(0))]
    # Only the right order of day and month reads every row and passes midnight without leaping a month.
    return min(readings, key=lambda dates: (np.isnan(dates).sum(), np.nansum(np.abs(np.diff(dates)))))


def _orders(first: tuple[str, ...]) -> list[str]:
    """Which parts may be the year, month and day, likeliest first."""
    if len(first[0]) == 4 and first[0].isdigit():
        return ["abc"]
    if first[0].isalpha():
        return ["cab"]
    if first[1].isalpha():
        return ["cba"]
    return ["cab", "cba"] if len(first[2]) == 4 else ["cab", "cba", "abc"]


def _days(parts: pl.DataFrame, order: str) -> Array:
    year, month, day = (parts[key] for key in order)
    named = month.str.head(3).str.to_lowercase().replace_strict(_MONTHS, default=None, return_dtype=pl.String)
    year = year.str.replace(r"^(\d\d)$", "20$1")
    date = (year + "-" + named.fill_null(month) + "-" + day).str.to_date("%Y-%m-%d", strict=False)
    return _floats(date.dt.epoch("d"))
