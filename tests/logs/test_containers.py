"""Buses, instruments and datasets; and files that would fill the memory."""

import gzip
import json
import sys

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

from socft.errors import LogError
from socft.logs import ReadOptions, limits, read_logs
from socft.logs.chunks import read_chunks
from support.cycling import short_test

TABLE = short_test()
TIME_S, VOLTAGE_V, CURRENT_A, _ = TABLE.to_numpy().T
SIGNALS = {
    "CAN1.Status.BMS_PackVoltage": ("V", VOLTAGE_V),
    "CAN1.Status.BMS_PackCurrent": ("mA", 1e3 * CURRENT_A),
}


def assert_reads_back(logs, atol=1e-6):
    (log,) = logs
    np.testing.assert_allclose(log.time_s - log.time_s[0], TIME_S, atol=1e-3)
    np.testing.assert_allclose([log.voltage_V, log.current_A], [VOLTAGE_V, CURRENT_A], atol=atol)
    return log


@pytest.mark.parametrize("read", [read_logs, lambda path: list(read_chunks(path))])
def test_a_row_for_each_signal_with_its_name_and_value(read, tmp_path):
    rows = [
        (time_s + k / 250, name, values[row], unit)
        for row, time_s in enumerate(TIME_S)
        for k, (name, (unit, values)) in enumerate({"CellTemp": ("degC", TIME_S * 0 + 31), **SIGNALS}.items())
    ]
    pl.DataFrame(rows, ["timestamp", "signal", "value", "unit"], orient="row").write_csv(tmp_path / "can.csv")
    log = assert_reads_back(read(tmp_path / "can.csv"))
    assert (len(log.row_map), set(log.temperature_C)) == (len(rows), {31})


def test_a_voltage_sent_just_after_its_current_is_paired_with_it():
    parts = [TABLE.select("time_s", "current_A"), TABLE.select(pl.col("time_s") + 0.004, "voltage_V")]
    assert_reads_back(read_logs(pl.concat(parts, how="diagonal").sort("time_s")))


@pytest.mark.parametrize(
    "columns",
    [
        {"Capacity (mAh)": np.cumsum(CURRENT_A) / 0.36},
        {
            "Charge Capacity (Ah)": np.cumsum(CURRENT_A.clip(0)) / 360,
            "Discharge Capacity (Ah)": np.cumsum((-CURRENT_A).clip(0)) / 360,
        },
        {"Power (kW)": -CURRENT_A * VOLTAGE_V / 1e3},
    ],
    ids=["net", "two counts", "power"],
)
def test_a_log_without_a_current_gets_it_from_its_charge_or_power(columns, tmp_path):
    TABLE.drop("current_A").with_columns(**columns).write_csv(tmp_path / "log.csv")
    for logs in (read_logs(tmp_path / "log.csv"), list(read_chunks(tmp_path / "log.csv"))):
        assert any(note.startswith("WARNING: no current") for note in assert_reads_back(logs, 1e-3).notes)


def test_mdf_channels_on_their_own_clocks(tmp_path):
    asammdf = pytest.importorskip("asammdf")
    with asammdf.MDF(version="4.10") as mdf:
        for k, (name, (unit, values)) in enumerate(SIGNALS.items()):
            mdf.append([asammdf.Signal(values, TIME_S + k / 250, unit=unit, name=name)])
        mdf.save(tmp_path / "drive.mf4")
    assert_reads_back(read_logs(tmp_path / "drive.mf4"))


@pytest.mark.parametrize("groups", [("Cell", "Cell"), ("Slow", "Fast")])
def test_tdms_waveforms(groups, tmp_path):
    nptdms = pytest.importorskip("nptdms")
    with nptdms.TdmsWriter(tmp_path / "test.tdms") as writer:
        for group, (name, (unit, values)) in zip(groups, SIGNALS.items(), strict=True):
            properties = {"unit_string": unit, "wf_increment": 10.0}
            writer.write_segment([nptdms.ChannelObject(group, name, values, properties)])
    assert_reads_back(read_logs(tmp_path / "test.tdms"))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nptdms", None)
    (tmp_path / "test.tdms").write_bytes(b"TDSm" + bytes(40))
    with pytest.raises(LogError, match=r"pip install 'socft\[daq\]'"):
        read_logs(tmp_path / "test.tdms")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_matlab_table_with_dates(version, tmp_path):
    from matio import save_to_mat

    frame = TABLE.drop("time_s").to_pandas().assign(Time=np.datetime64("2024-03-01") + TIME_S.astype("m8[s]"))
    save_to_mat(str(tmp_path / "table.mat"), {"test": frame}, version=version)
    assert_reads_back(read_logs(tmp_path / "table.mat"))


def test_a_matlab_batch_gives_a_log_for_each_cell_with_its_cycles_joined(tmp_path):
    cycles = np.zeros(2, [(name, object) for name in ("t", "V", "I", "Qdlin")])
    for k, rows in enumerate((slice(0, 20), slice(20, None))):
        cycles[k] = TIME_S[rows] - TIME_S[rows][0], VOLTAGE_V[rows], CURRENT_A[rows], np.zeros(1000)
    batch = np.zeros(3, [("cycles", object)])
    for k in range(3):
        batch[k] = (cycles,)
    savemat(tmp_path / "batch.mat", {"batch": batch})
    assert [(log.part, len(log)) for log in read_logs(tmp_path / "batch.mat")] == [
        (f"batch_{k}", len(TABLE)) for k in (1, 2, 3)
    ]


def test_a_dataset_with_splits_gives_only_its_training_split(tmp_path):
    from datasets import Dataset, DatasetDict

    splits = DatasetDict(train=Dataset.from_polars(TABLE), test=Dataset.from_polars(short_test(1)))
    splits.save_to_disk(tmp_path / "saved")
    for source in (splits, tmp_path / "saved"):
        assert "train split" in assert_reads_back(read_logs(source)).notes[-1]
    assert_reads_back(read_logs(splits["train"].to_iterable_dataset()))
    with pytest.raises(LogError, match="splits a, b"):
        read_logs(DatasetDict(a=splits["train"], b=splits["test"]))


def test_json_nested_too_deep_is_refused_but_brackets_in_text_are_not(tmp_path):
    path = tmp_path / "log.jsonl"
    TABLE.with_columns(remark=pl.lit('[{"' * 50)).write_ndjson(path)
    assert_reads_back(read_logs(path))
    path.write_text('{"a":' * 900 + json.dumps(TABLE.row(0, named=True)) + "}" * 900 + "\n")
    with pytest.raises(LogError, match="nested deeper"):
        read_logs(path)


@pytest.mark.parametrize("kind", ["parquet", "arrow", "matlab"])
def test_a_small_file_of_very_many_rows_is_refused_before_it_is_unpacked(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", limits.MB)
    path, zeros = tmp_path / "log", dict.fromkeys(TABLE.columns[:3], np.zeros(200_000))
    if kind == "matlab":
        savemat(path, zeros, appendmat=False, do_compression=True)
    else:
        getattr(pl.DataFrame(zeros), "write_parquet" if kind == "parquet" else "write_ipc")(
            path, compression="zstd"
        )
    with pytest.raises(LogError, match="unpacks to over"):
        read_logs(path)


def test_a_packed_file_is_judged_by_the_part_that_has_been_read(tmp_path, monkeypatch):
    """The noise at its end would let the whole of it pass."""
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", limits.MB)
    content = b"time_s,voltage_V,current_A\n" + b"0,3.7,1\n" * 6_000_000
    (tmp_path / "log.gz").write_bytes(gzip.compress(content + np.random.default_rng(0).bytes(200_000)))
    with pytest.raises(LogError, match="unpacks to over"):
        read_logs(tmp_path / "log.gz")


def test_neware_keeps_the_cyclers_own_cycle_numbers(shared_data):
    (log,) = read_logs(shared_data / "cyclers" / "neware" / "neware_m50t.ndax", ReadOptions())
    assert log.cycle.max() == 7
