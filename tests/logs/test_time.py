"""Times and dates, however they are written."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest

from socft.errors import LogError
from socft.logs import ReadOptions, read_logs
from socft.logs.inspection.report import inspect
from support.cycling import Cycler, short_test

TABLE = short_test()
WHOLE = Cycler(step_s=7).rest(300).discharge(current_A=1).rest(300).table().drop("soc")


def stamped(form, start=datetime(2023, 12, 31, 23, 45, 3)):
    return [(start + timedelta(seconds=time_s)).strftime(form) for time_s in TABLE["time_s"]]


def with_time(values, table=TABLE, name="time"):
    return table.drop("time_s").with_columns(pl.Series(name, values))


@pytest.mark.parametrize("name", ["time", "timestamp"])
@pytest.mark.parametrize("form", ["%m%d%H%M%S", "%y%m%d%H%M%S", "%Y%m%d%H%M%S"])
def test_a_date_packed_into_a_number_runs_on_over_new_year(form, name):
    (log,) = read_logs(with_time(list(map(int, stamped(form))), name=name))
    assert log.time_s == pytest.approx(TABLE["time_s"].to_numpy())


def test_a_packed_time_of_day_runs_on_over_midnight():
    (log,) = read_logs(with_time(list(map(int, stamped("%H%M%S")))))
    assert log.time_s == pytest.approx(TABLE["time_s"].to_numpy())


@pytest.mark.parametrize(
    ("form", "is_utc"),
    [
        ("%a %b %d %H:%M:%S CET %Y", False),
        ("%a %b %d %H:%M:%S %Y", False),
        ("%a %b %d %H:%M:%S GMT+08:00 %Y", True),
        ("%a %b %d %Y %H:%M:%S GMT-0500 (Eastern Standard Time)", True),
        ("%Y%m%d_%H%M%S", False),
        ("%Y-%m-%d %H:%M:%S UTC", True),
    ],
)
def test_dates_as_programs_print_them(form, is_utc):
    (log,) = read_logs(with_time(stamped(form)))
    assert log.time_s == pytest.approx(TABLE["time_s"].to_numpy())
    assert log.clock_is_utc == is_utc


@pytest.mark.parametrize("zones", [("EDT ", "EST "), ("", "")])
def test_the_end_of_summer_time_is_no_gap_and_no_second_cell(zones):
    summer, winter = (
        stamped(f"%a %b %d %H:%M:%S {zone}%Y", datetime(2024, 11, 3, hour, 45))
        for zone, hour in zip(zones, (1, 0), strict=True)
    )
    (log,) = read_logs(with_time(summer[:90] + winter[90:]))
    assert log.time_s == pytest.approx(TABLE["time_s"].to_numpy())


@pytest.mark.parametrize(("unit", "size_s"), [("s", 1), ("min", 60), ("h", 3600), ("ms", 1e-3), ("us", 1e-6)])
def test_a_whole_discharge_settles_the_unit(unit, size_s):
    (log,) = read_logs(with_time(WHOLE["time_s"] / size_s, WHOLE))
    assert log.columns["time"].unit == unit
    assert log.time_s == pytest.approx(WHOLE["time_s"].to_numpy())


def test_a_slow_test_in_minutes_is_not_taken_for_a_fast_one_in_seconds():
    slow = Cycler(step_s=60).rest().discharge(current_A=0.2).table().drop("soc")
    assert read_logs(with_time(slow["time_s"] / 60, slow))[0].columns["time"].unit == "min"


def test_a_stated_unit_that_no_cell_could_keep_is_refused():
    with pytest.raises(LogError, match=r"is headed s.* Pass --column time=:ms if that took"):
        read_logs(WHOLE.with_columns(pl.col("time_s") * 1000))


@pytest.mark.parametrize("name", ["timestamp", "Step Time"])
def test_a_unit_can_be_given_for_any_column_that_tells_the_time(name):
    (log,) = read_logs(with_time(TABLE["time_s"] * 1e3, name=name), ReadOptions({"time": ":ms"}))
    assert log.time_s == pytest.approx(TABLE["time_s"].to_numpy())


def test_a_script_that_starts_again_is_not_a_step_time():
    steps = np.arange(len(TABLE)) // 10
    (log,) = read_logs(with_time(TABLE["time_s"] % 500 + 10).with_columns(step=steps % 5))
    assert np.median(log.step_s) == 10
    assert log.step_s[log.step_s < 600].max() == 10


def test_totals_leave_out_gaps_even_where_every_step_is_one():
    report = inspect(TABLE.with_columns(pl.col("time_s") * 90), ReadOptions(), None).report()
    assert (report["charged_Ah"], report["discharged_Ah"]) == (0, 0)
    assert report["logs"][0]["notes"][-1].startswith("WARNING")
