"""Faults in a log are mended and reported, or refused with the flag that settles them."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest

from socft.errors import LogError
from socft.logs import ReadOptions, chunks, limits, read_logs
from socft.logs.cleaning.temperature import stated_in_name
from socft.logs.formats import encoding
from socft.logs.run import GAP_S
from support.cycling import Cycler, short_test

TABLE = short_test()
CAUSAL = ReadOptions(causal=True)


def read(table, options=None, **flags):
    return read_logs(table, options or ReadOptions(**flags))[0]


def with_cell(table, name, row, value):
    return table.with_columns(table[name].clone().scatter(row, value))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("time_s", None),
        ("time_s", 0.0),
        ("time_s", 1e7),
        ("voltage_V", None),
        ("voltage_V", 0.0),
        ("voltage_V", 65535.0),
        ("voltage_V", 2.0),
        ("current_A", np.inf),
        ("current_A", 9999.0),
        ("current_A", 300.0),
    ],
)
def test_a_faulty_row_is_dropped_and_maps_to_the_row_before(name, value):
    log = read(with_cell(TABLE, name, 100, value))
    assert log.time_s.tolist() == np.delete(TABLE["time_s"].to_numpy(), 100).tolist()
    assert log.row_map[98:102].tolist() == [98, 99, 99, 100]
    assert "Dropped 1 row" in log.notes[0]


@pytest.mark.parametrize("value", [None, -2500.0, 85.0])
def test_a_faulty_temperature_is_held_and_its_row_kept(value):
    log = read(with_cell(TABLE, "temperature_C", 100, value))
    assert log.temperature_C.tolist() == [25.0] * len(TABLE)


@pytest.mark.parametrize("kept", [9, 14])
def test_a_cut_last_line_is_not_read_as_a_number(kept, tmp_path):
    *lines, last = TABLE.select("time_s", "current_A", "voltage_V").write_csv(float_precision=3).splitlines()
    (tmp_path / "cut.csv").write_text("\n".join([*lines, last[:kept] + last[kept:][:2]]))
    log = read(tmp_path / "cut.csv")
    assert (len(log), len(log.row_map)) == (len(TABLE) - 1, len(TABLE))


def test_a_restart_is_joined_and_gets_a_gap_where_the_voltage_jumps():
    jumped = read(pl.concat([TABLE[:40], TABLE]))
    assert jumped.step_s[40] > GAP_S
    resumed = read(TABLE.with_columns(pl.col("time_s") % 1200))
    assert resumed.time_s == pytest.approx(TABLE["time_s"].to_numpy())


def test_rows_that_two_exports_share_are_read_once():
    assert read(pl.concat([TABLE[:90], TABLE[60:]])).time_s.tolist() == TABLE["time_s"].to_list()


def test_stamps_coarser_than_the_sampling_are_spread():
    log = read(TABLE.with_columns(pl.col("time_s") // 40 * 40))
    assert log.time_s[:-4] == pytest.approx(TABLE["time_s"].to_numpy()[:-4])


def test_a_log_with_its_newest_row_first_is_reversed():
    log = read(TABLE.reverse())
    assert log.voltage_V[log.row_map].tolist() == TABLE["voltage_V"].reverse().to_list()
    assert log.time_s.tolist() == TABLE["time_s"].to_list()


def test_discharge_positive_is_turned_round_unless_the_user_says_otherwise():
    turned = TABLE.with_columns(-pl.col("current_A"))
    assert read(turned).current_A.tolist() == TABLE["current_A"].to_list()
    assert read(turned, columns={"current": ":+"}).current_A.tolist() == turned["current_A"].to_list()


def test_a_state_in_another_language_does_not_turn_the_sign():
    table = TABLE.with_columns(Status=pl.lit("Décharge")).head(50)
    assert read(table).current_A.tolist() == table["current_A"].to_list()


@pytest.mark.parametrize("rest_s", [0, 600])
def test_an_unsigned_current_takes_its_sign_from_the_voltage(rest_s):
    table = Cycler().rest().discharge().rest(rest_s).charge().rest(rest_s).discharge(0.5).table()
    assert read(table.with_columns(pl.col("current_A").abs())).current_A == pytest.approx(table["current_A"])


def test_a_drive_whose_braking_lost_its_sign_is_refused():
    cycler = Cycler(0.9)
    for current_A in np.repeat(cycler.rng.uniform(-4, 2, 200), 3):
        cycler._row(current_A)
    table = cycler.table().select("time_s", "voltage_V", I=pl.col("current_A").abs())
    with pytest.raises(LogError, match="--column state="):
        read(table)


def test_a_sensors_offset_does_not_turn_the_sign_of_a_log_for_prediction():
    slow = Cycler(step_s=120).discharge(current_A=0.05).table().with_columns(pl.col("current_A") + 0.08)
    assert read(slow, CAUSAL).current_A == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE.with_columns(pl.col("voltage_V") * 12), {}, "--series 12 to 14 for NMC"),
        (TABLE.with_columns(pl.col("voltage_V") * 1e3), {}, "voltage=:mV"),
        (TABLE.with_columns(pl.col("current_A") * 1e3), {"capacity_Ah": 2.0}, "current=:mA"),
        (TABLE.with_columns(pl.col("current_A") * 1e3).rename({"current_A": "I"}), {}, "current=:mA"),
        (
            TABLE.with_columns(pl.col("temperature_C") + 52).rename({"temperature_C": "T"}),
            {},
            "temperature=:F",
        ),
        (
            TABLE.with_columns(ah=pl.col("current_A").cum_sum() / 360_000).rename({"ah": "Q (Ah)"}),
            {},
            "unit is wrong",
        ),
        (TABLE.sample(fraction=1.0, shuffle=True, seed=0), {}, "Sort the rows"),
        (TABLE, {"columns": {"current": "curent_A"}}, "Did you mean 'current_A'"),
        (TABLE, {"columns": {"current": "current_A:V"}}, "It takes A, mA, uA"),
        (TABLE, {"columns": {"amps": "current_A"}}, "no signal 'amps'"),
        (TABLE, {"series": 12}, "--series 12 leaves"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_ambiguous_log_is_refused_with_the_flag_to_pass(table, flags, message):
    with pytest.raises(LogError, match=message):
        read(table, **flags)


def test_a_pack_is_read_as_one_of_its_cells():
    pack = TABLE.with_columns(pl.col("voltage_V") * 96, pl.col("current_A") * 3)
    log = read(pack, series=96, parallel=3)
    assert (log.voltage_V, log.current_A) == (
        pytest.approx(TABLE["voltage_V"]),
        pytest.approx(TABLE["current_A"]),
    )


def test_a_chamber_at_zero_is_a_temperature_but_an_open_input_is_not():
    zero = TABLE.with_columns(temperature_C=0.0)
    assert read(zero).temperature_C[0] == 0
    assert read(zero.rename({"temperature_C": "Aux_Temperature_1 (C)"})).temperature_C is None


def test_a_missing_temperature_is_assumed_aloud_only_for_a_cyclers_export():
    bare = TABLE.drop("temperature_C")
    with pytest.raises(LogError, match="--temperature"):
        read(bare).as_run(2.0)
    assert read(bare, temperature_C=5).as_run(2.0).temperature_C[0] == 5
    export = read(bare.with_columns(Step_Index=1))
    assert export.as_run(2.0).temperature_C[0] == 25
    assert export.notes[0].startswith("WARNING")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("SP20-2_0C_DST_50SOC.xls", 0),
        ("n10degC_US06.mat", -10),
        ("-20C_drive.csv", -20),
        ("cell_-5C.csv", -5),
        ("25degC/551_Mixed1.csv", 25),
        ("Cap_1C.csv", None),
        ("rate_0.25C.csv", None),
        ("cell-10C.csv", None),
        ("10C_then_40C.csv", None),
        ("9f25c01.csv", None),
    ],
)
def test_a_name_gives_a_temperature_only_where_it_is_plain(name, expected):
    assert (stated_in_name(Path("/logs", name)) or [None])[0] == expected


def damaged(rng, table):
    for _ in range(12):
        name = rng.choice(["time_s", "voltage_V", "current_A", "temperature_C"])
        table = with_cell(table, name, int(rng.integers(5, len(table))), rng.choice([np.nan, 0.0, 9999.0]))
    row = int(rng.integers(20, len(table) - 20))
    return pl.concat([table[:row], table[row - 1 :].with_columns(pl.col("time_s") - rng.choice([0, 150.0]))])


@pytest.mark.parametrize("seed", range(12))
def test_for_prediction_no_row_depends_on_a_later_one(seed):
    rng = np.random.default_rng(seed)
    table = damaged(rng, pl.concat([TABLE.with_columns(pl.col("time_s") + k * 3e3) for k in range(3)]))
    whole = read(table, CAUSAL)
    for length in rng.integers(1, len(table), 8):
        part = read(table[:length], CAUSAL)
        assert (part.step_s[1:] > 0).all()
        for name in TABLE.columns:
            assert (
                getattr(part, name)[part.row_map].tolist()
                == getattr(whole, name)[whole.row_map[:length]].tolist()
            )


@pytest.mark.parametrize("seed", range(3))
def test_a_log_read_in_pieces_is_the_log_read_whole(seed, tmp_path, monkeypatch):
    table = damaged(np.random.default_rng(seed), Cycler(step_s=0.5, seed=seed).drive(0.2).table().drop("soc"))
    export = table.select(
        t=pl.col("time_s"), U=pl.col("voltage_V") * 1e3, I=-pl.col("current_A"), T="temperature_C"
    )
    export.write_csv(tmp_path / "long.csv")
    whole = read(tmp_path / "long.csv", CAUSAL)
    monkeypatch.setattr(limits, "PREAMBLE_BYTES", 80_000)
    monkeypatch.setattr(encoding, "BLOCK_BYTES", 80_000)
    monkeypatch.setattr(chunks, "PIECE_ROWS", 1000)
    pieces = list(chunks.read_chunks(tmp_path / "long.csv"))
    assert len(pieces) > 2
    assert (np.diff(np.concatenate([piece.time_s for piece in pieces])) > 0).all()
    for name in TABLE.columns:
        joined = np.concatenate([getattr(piece, name)[piece.row_map] for piece in pieces])
        np.testing.assert_allclose(joined, getattr(whole, name)[whole.row_map], atol=1e-5)
