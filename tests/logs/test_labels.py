"""SOC labels, against the true SOC of a simulated cell."""

import numpy as np
import polars as pl
import pytest

from socft.errors import LogError
from socft.logs import read_logs
from socft.logs.labels.soc import label_soc
from support.cycling import CAPACITY_AH, Cycler

CAMPAIGN = (
    Cycler(0.4)
    .rest()
    .charge()
    .rest()
    .drive()
    .rest()
    .at(10)
    .charge()
    .rest()
    .drive(0.3)
    .rest()
    .at(40)
    .charge()
    .drive()
).table()
DRIVE = Cycler().rest().drive().table()


def label(tables, **flags):
    tables = tables if isinstance(tables, list) else [tables]
    return label_soc(read_logs([table.drop("soc") for table in tables]), **flags)


def worst_error(data, *tables):
    return np.abs(np.concatenate([run.soc for run in data.runs]) - pl.concat(tables)["soc"].to_numpy()).max()


def test_a_campaign_is_labelled_and_cut_into_a_run_for_each_discharge():
    data = label(CAMPAIGN)
    assert data.capacity_Ah == pytest.approx(CAPACITY_AH, rel=0.01)
    assert worst_error(data, CAMPAIGN) < 0.006
    assert [run.name for run in data.runs] == ["table run 1", "table run 2", "table run 3"]
    assert [set(run.temperature_C) for run in data.runs] == [{25}, {10}, {40}]
    assert (
        data.assumptions[-1] == f"1 of 3 discharges stops short of empty, at {data.runs[1].soc[-1]:.0%} SOC."
    )


def test_a_log_that_starts_full_is_cut_after_each_charge():
    table = Cycler().rest().drive().charge().at(0).rest().drive().rest().charge().rest().table()
    data = label(table)
    assert [(round(run.soc[0], 2), round(run.soc[-1], 2)) for run in data.runs] == [(1, 1), (1, 1)]


def test_each_full_charge_takes_out_a_sensors_drift():
    table = Cycler().rest().drive().charge().rest().drive().charge().rest().drive().charge().table()
    data = label(table.with_columns(pl.col("current_A") - 0.02), capacity_Ah=CAPACITY_AH)
    assert worst_error(data, table) < 0.005
    assert any("drifted" in line for line in data.assumptions)


def test_the_counter_is_preferred_to_a_current_that_was_logged_too_seldom():
    thinned = CAMPAIGN.with_columns((pl.col("soc") * CAPACITY_AH).alias("Net Capacity / Ah")).gather_every(7)
    assert worst_error(label(thinned, capacity_Ah=CAPACITY_AH), thinned) < 0.005
    assert worst_error(label(thinned.drop("Net Capacity / Ah"), capacity_Ah=CAPACITY_AH), thinned) > 0.01


def test_a_slow_discharge_gives_the_capacity():
    table = Cycler(0.9, step_s=30).charge().rest().discharge(current_A=0.2).charge().drive(0.1).table()
    data = label(table)
    assert data.capacity_Ah == pytest.approx(CAPACITY_AH, rel=0.005)
    assert any("a slow discharge" in line for line in data.assumptions)


def test_soc_is_carried_into_the_next_file_in_the_order_of_the_clock():
    table = Cycler(0.8).charge().rest().drive(0.5).rest().pause(7200).rest().drive().table()
    dated = table.with_columns(unix_time_s=pl.col("time_s") + 1.7e9)
    cut = int(table["time_s"].diff().arg_max())
    data = label([dated[cut:], dated[:cut]])
    assert worst_error(data, table[cut:], table[:cut]) < 0.006


def test_soc_is_not_carried_across_a_gap_in_which_the_cell_was_used():
    cycler = Cycler(0.8).charge().rest().drive().rest().pause(7200)
    anchored = cycler.table()
    cycler.soc = 0.6
    data = label(cycler.rest().drive(0.2).table())
    assert worst_error(data, anchored) < 0.006
    assert any(line.startswith("WARNING: left out") for line in data.assumptions)


def test_a_storage_charge_is_not_taken_for_a_full_one():
    table = Cycler(0.8).charge().rest().drive().charge(3.8).rest().table()
    assert worst_error(label(table), table) < 0.006


def test_initial_soc_anchors_a_log_without_a_full_charge():
    table = Cycler(0.8).drive().table()
    assert worst_error(label(table, initial_soc=0.8), table) < 0.006


@pytest.mark.parametrize("scale", [1, 100])
def test_an_soc_column_is_kept_in_either_scale_and_gives_the_capacity(scale):
    data = label_soc(read_logs(DRIVE.with_columns(pl.col("soc") * scale)))
    assert worst_error(data, DRIVE) < 1e-12
    assert data.capacity_Ah == pytest.approx(CAPACITY_AH)


def test_a_sparse_soc_column_is_filled_in_by_counting():
    sparse = DRIVE.with_columns(pl.when(pl.int_range(pl.len()) % 50 == 7).then("soc"))
    assert worst_error(label_soc(read_logs(sparse)), DRIVE) < 1e-9


def test_runs_pasted_into_one_table_are_parted_again():
    data = label_soc(read_logs(pl.concat([DRIVE, DRIVE]).with_columns(time_s=pl.int_range(pl.len()) * 10)))
    assert [len(run) for run in data.runs] == [len(DRIVE)] * 2
    assert data.capacity_Ah == pytest.approx(CAPACITY_AH)


def test_a_log_given_twice_is_used_once():
    assert len(label_soc(read_logs([DRIVE, DRIVE])).runs) == 1


def test_files_of_one_name_give_runs_of_different_names(tmp_path):
    for folder, table in (("a", DRIVE), ("b", DRIVE[5:])):
        (tmp_path / folder).mkdir()
        table.write_csv(tmp_path / folder / "drive.csv")
    assert [run.name for run in label_soc(read_logs(tmp_path)).runs] == ["drive", "drive (2)"]


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (DRIVE, {}, "--initial-soc"),
        (DRIVE, {"initial_soc": 80}, "fraction from 0 to 1"),
        (DRIVE, {"initial_soc": 0.5, "capacity_Ah": 2.0}, "--capacity and --initial-soc"),
        (DRIVE[:250], {"initial_soc": 1.0}, "cannot be measured.*--capacity"),
        (DRIVE[:420], {"initial_soc": 1.0, "capacity_Ah": 20.0}, "Check --capacity"),
        (CAMPAIGN, {"capacity_Ah": 20.0}, "Check --capacity"),
        (CAMPAIGN, {"capacity_Ah": 0.2}, "Check --capacity"),
        (Cycler(0.2).rest().charge().table(), {}, "no discharge"),
        (Cycler().rest().table(), {"initial_soc": 1.0, "capacity_Ah": 2.0}, "no discharge"),
        (CAMPAIGN.drop("temperature_C"), {}, "--temperature"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_log_that_cannot_fix_its_labels_is_refused_naming_the_flag(table, flags, message):
    with pytest.raises(LogError, match=message):
        label(table, **flags)


@pytest.mark.parametrize("capacity_Ah", [0.2, 20.0])
def test_a_capacity_that_the_soc_column_contradicts_is_refused(capacity_Ah):
    with pytest.raises(LogError, match="imply 2 Ah, but --capacity"):
        label_soc(read_logs(DRIVE), capacity_Ah)


def test_a_rest_read_through_an_offset_is_not_taken_for_a_slow_charge():
    table = Cycler(0.95).rest(7200).drive().table().with_columns(pl.col("current_A") + 0.01)
    with pytest.raises(LogError, match="no full charge"):
        label(table)


def test_a_cold_or_fast_discharge_is_not_taken_for_fade():
    cycler = Cycler(0.9).charge().rest().discharge().charge().at(0).rest()
    table = cycler.discharge(0.03, 6.0).at(25).charge().rest().discharge().table()
    data = label(table)
    assert {run.capacity_Ah for run in data.runs} == {data.capacity_Ah}
    assert worst_error(data, table) < 0.01


@pytest.mark.parametrize("restarts", [True, False])
def test_every_discharge_of_a_file_without_its_charges_starts_from_the_initial_soc(restarts):
    table = pl.concat([Cycler().rest(60).discharge().table()] * 3)
    data = label(
        table if restarts else table.with_columns(time_s=pl.int_range(pl.len()) * 10), initial_soc=1.0
    )
    assert len(data.runs) == 3
    assert worst_error(data, table) < 0.005


def test_pulses_that_charge_on_balance_are_labelled():
    cycler = Cycler(0.1, step_s=2)
    while cycler.soc < 0.8:
        cycler.discharge(cycler.soc - 0.002, 8.0).rest(4)
        for _ in range(3):
            cycler._row(8.0)
    table = cycler.table()
    assert worst_error(label(table, initial_soc=table["soc"][0], capacity_Ah=CAPACITY_AH), table) < 0.001
