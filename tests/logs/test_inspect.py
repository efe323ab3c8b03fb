"""`socft inspect`"""

import gzip
import json

import polars as pl
import pytest

from socft.logs import read_logs
from support.cycling import Cycler
from support.toy import run_socft

TABLE = Cycler(0.5).rest().charge().rest().drive().rest().table().drop("soc")


@pytest.fixture
def export(tmp_path):
    path = tmp_path / "export.csv"
    columns = {"Test Time (min)": pl.col("time_s") / 60, "I (mA)": pl.col("current_A") * -1e3}
    TABLE.select(U="voltage_V", Temp="temperature_C", **columns).write_csv(path, separator=";")
    return path


def report_of(capsys, *words):
    assert run_socft("inspect", *words, "--json") == 0
    return json.loads(capsys.readouterr().out)


def test_the_report_gives_columns_repairs_labels_and_advice(export, capsys):
    report = report_of(capsys, export)
    assert report["duration_s"] == pytest.approx(TABLE["time_s"][-1])
    assert report["discharged_Ah"] - report["charged_Ah"] == pytest.approx(1.0, abs=0.02)
    assert report["logs"][0]["columns"]["current"] == {"column": "I (mA)", "unit": "-mA"}
    assert [anchor["reason"] for anchor in report["labels"]["anchors"]] == ["a full charge"]
    assert run_socft("inspect", export) == 0
    text = capsys.readouterr().out
    assert all(
        words in text for words in ("sign was turned round", "a full charge", "Nothing below 25 °C", "█")
    )


@pytest.mark.parametrize(
    ("table", "flag"),
    [
        (TABLE.tail(300), "--initial-soc"),
        (TABLE.with_columns(pl.col("voltage_V") * 4), "--series"),
        (TABLE[:1], "Add a log"),
    ],
)
def test_a_log_that_cannot_be_labelled_is_still_described(table, flag, tmp_path, capsys):
    table.write_csv(tmp_path / "log.csv")
    report = report_of(capsys, tmp_path / "log.csv")
    assert (report["labels"], report["rows"]) == (None, len(table))
    assert flag in report["problem"]
    assert run_socft("inspect", tmp_path / "log.csv") == 0


@pytest.mark.parametrize("name", ["clean.bdf.csv", "clean.bdf.parquet"])
def test_the_cleaned_log_is_written_as_bdf_and_reads_back(name, export, tmp_path):
    assert run_socft("inspect", export, "--bdf", tmp_path / name) == 0
    [log] = read_logs(tmp_path / name)
    assert [log.columns[signal].column for signal in ("time", "current")] == ["Test Time / s", "Current / A"]
    assert log.notes == []
    for column in TABLE.columns:
        assert getattr(log, column) == pytest.approx(TABLE[column].to_numpy())


def test_a_plot_is_written_but_never_over_a_file_unasked(export, tmp_path, capsys):
    plot = tmp_path / "plot.svg"
    plot.write_text("mine")
    assert run_socft("inspect", export, "--plot", plot) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert plot.read_text() == "mine"
    assert run_socft("inspect", export, "--plot", plot, "--overwrite") == 0
    assert "SOC label" in plot.read_text()


@pytest.mark.parametrize(("zone", "unix_s"), [("", None), ("+02:00", 1_709_244_000)])
def test_bdf_holds_no_local_time_and_no_guessed_temperature(zone, unix_s, tmp_path):
    stamps = pl.from_epoch(pl.col("time_s").cast(pl.Int64) + 1_709_251_200).dt.strftime(f"%FT%T{zone}")
    TABLE.drop("temperature_C").with_columns(Date_Time=stamps).write_csv(tmp_path / "25degC.csv")
    assert run_socft("inspect", tmp_path / "25degC.csv", "--bdf", tmp_path / "log.bdf.gz") == 0
    written = pl.read_csv(gzip.decompress((tmp_path / "log.bdf.gz").read_bytes())).row(0, named=True)
    assert written.pop("Unix Time / s", None) == unix_s
    assert list(written) == ["Test Time / s", "Voltage / V", "Current / A"]


@pytest.mark.parametrize(
    ("name", "label"), [("T_cell", "Temperature T1"), ("Chamber Temp", "Ambient Temperature")]
)
def test_bdf_labels_a_temperature_by_its_sensor(name, label, tmp_path):
    TABLE.rename({"temperature_C": name}).write_csv(tmp_path / "log.csv")
    assert run_socft("inspect", tmp_path / "log.csv", "--bdf", tmp_path / "log.bdf") == 0
    assert pl.read_csv(tmp_path / "log.bdf").columns[3] == f"{label} / degC"


def test_a_log_with_a_long_charge_is_told_the_window_to_log_for_health(tmp_path, capsys):
    Cycler().rest().discharge().rest().charge().table().write_csv(tmp_path / "log.csv")
    window = report_of(capsys, tmp_path / "log.csv")["soh_window"]
    assert 3.4 < window["from_V"] < window["to_V"] < 4.21
