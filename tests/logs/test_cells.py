"""Several cells in one file: each is a log of its own, and a flag picks one."""

import zipfile
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

from socft.errors import LogError
from socft.logs import ReadOptions, read_logs
from socft.logs.chunks import read_chunks
from support.advice import flags_in
from support.cycling import Cycler, short_test, write_workbook

CELLS = [
    short_test()[:120],
    Cycler(0.5, seed=1).rest(60).drive(0.1).table().drop("soc").with_columns(pl.all().round(4))[:120],
]


def dated(table):
    stamps = [str(datetime(2024, 3, 1) + timedelta(seconds=time_s)) for time_s in table["time_s"]]
    return table.with_columns(Date_Time=pl.Series(stamps))


def with_ids():
    return pl.concat(
        table.with_columns(battery_id=pl.lit(name)) for name, table in zip("AB", CELLS, strict=True)
    )


def side_by_side(path):
    tagged = [
        table.select(**{f"Ch{k} Voltage (V)": "voltage_V", f"Ch{k} Current (A)": "current_A"})
        for k, table in enumerate(CELLS, 1)
    ]
    tagged[0].hstack(tagged[1]).with_columns(CELLS[0]["time_s"]).write_csv(path)


def in_sheets(path):
    halves = {
        f"Channel_{k}_{j}": table[60 * j - 60 : 60 * j] for j in (1, 2) for k, table in enumerate(CELLS, 1)
    }
    write_workbook(path, {name: [table.columns, *table.rows()] for name, table in halves.items()})


def in_structures(path):
    vectors = [{column.name: column.to_numpy() for column in table} for table in CELLS]
    savemat(path, {f"Cell{k}": {"cycle1": each} for k, each in enumerate(vectors, 1)}, appendmat=False)


def in_an_archive(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("read me.txt", "Two cells.")
        for name, table in zip(("a.csv", "deep/b.csv"), CELLS, strict=True):
            archive.writestr(name, table.write_csv())


WRITERS = {
    "stacked": lambda path: with_ids().write_csv(path),
    "interleaved": lambda path: with_ids().sort("time_s", maintain_order=True).write_parquet(path),
    "overlapping clocks": lambda path: pl.concat(map(dated, CELLS)).write_csv(path),
    "side by side": side_by_side,
    "sheets": in_sheets,
    "structures": in_structures,
    "archive": in_an_archive,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_cell_is_a_log_and_the_advised_flag_picks_one(kind, tmp_path):
    WRITERS[kind](path := tmp_path / "cells.dat")
    logs = read_logs(path)
    assert [log.voltage_V.tolist() for log in logs] == [table["voltage_V"].to_list() for table in CELLS]
    assert len({log.sha256 for log in logs}) == len({log.stem for log in logs}) == 2
    assert not any("/" in log.name for log in logs)
    with pytest.raises(LogError, match=r"cells\.dat holds several logs") as refusal:
        list(read_chunks(path))
    assert flags_in(str(refusal.value)) == [("column", f"cell=:{logs[0].part}")]
    options = ReadOptions({"cell": f":{logs[1].part}"})
    for picked in (read_logs(path, options), list(read_chunks(path, options))):
        assert [log.current_A.tolist() for log in picked] == [CELLS[1]["current_A"].to_list()]


def test_a_cell_that_is_not_there_is_refused_with_those_that_are():
    with pytest.raises(LogError, match=r"has no cell 'C'\. It holds A, B"):
        read_logs(with_ids(), ReadOptions({"cell": ":C"}))


def test_interleaved_cells_need_their_column_named_if_it_is_unknown():
    table = with_ids().sort("time_s", maintain_order=True).rename({"battery_id": "slot"})
    with pytest.raises(LogError, match=r"take turns between 2 cells.*--column cell=NAME"):
        read_logs(table)
    assert [log.part for log in read_logs(table, ReadOptions({"cell": "slot"}))] == ["A", "B"]


def test_a_repeated_header_or_a_measurement_names_no_cell(tmp_path):
    table = CELLS[0].with_columns(channel=pl.lit(3), Battery=pl.col("voltage_V") * 3)
    (tmp_path / "log.csv").write_text(table[:60].write_csv() + table[60:].write_csv())
    assert [len(log) for log in read_logs(tmp_path / "log.csv")] == [120]


def test_a_row_of_totals_is_no_cell(tmp_path):
    (tmp_path / "log.csv").write_text(with_ids().write_csv() + "99999,900.1,-56,6000,Total\n")
    assert [log.part for log in read_logs(tmp_path / "log.csv")] == ["A", "B"]


def test_each_cell_gets_the_temperature_of_its_own_sheet_by_time(tmp_path):
    sheets = {}
    for k, table in enumerate(CELLS, 1):
        sheets[f"Channel_{k}"] = [table.columns[:3], *table.drop("temperature_C").rows()]
        readings = ([time_s, 20, 30 * k + time_s / 600] for time_s in range(0, 1200, 60))
        sheets[f"Aux_{k}"] = [["time_s", "Chamber Temperature", "Aux_Temperature_1"], *readings]
    for k, log in enumerate(read_logs(write_workbook(tmp_path / "book.xlsx", sheets)), 1):
        np.testing.assert_allclose(log.temperature_C, 30 * k + log.time_s // 60 / 10)
