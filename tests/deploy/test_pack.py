import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import socft
from socft import LogError, ModelError, ReadOptions
from socft.api import rows as row_tables
from socft.api.labelled import read_labelled
from socft.api.request import Labelling
from socft.deploy.c.emulator import step_through
from socft.deploy.pack import Pack, summary
from socft.deploy.readings import Readings
from socft.deploy.runtime import runtime_of
from socft.deploy.signature import STATUSES
from socft.registry import task_named
from support.exported import AGREEMENT
from support.strings import pack_samples, slept, toy_string
from support.toy import CAPACITY_AH, run_socft

LOG, SOC = toy_string()
CELLS = [f"soc_cell{number}" for number in range(1, 5)]
pytestmark = pytest.mark.filterwarnings("ignore::socft.RangeWarning")


def predicted(model, log, **choices):
    return model.predict(log, capacity_Ah=CAPACITY_AH, **choices)


def streamed(stream, log):
    _, each_V, current_A, temperature_C = pack_samples(log)
    return [
        stream.step(*sample) for sample in zip(log["time_s"], each_V, current_A, temperature_C, strict=True)
    ]


def with_fault(log, column, rows, value):
    return log.with_columns(log[column].clone().scatter(list(rows), value))


def test_the_usable_soc_runs_from_the_first_cell_empty_to_the_first_full():
    soc, capacity_Ah = np.array([[0.5, 0.45, 0.6, np.nan]]), np.array([[8.0, 10.0, 10.0, 1.0]])
    pack = summary(
        Readings(soc, soc - 0.1, soc + 0.1, np.array([[0, 0, 5, 1]]), capacity_Ah, 0 * soc, 0 * soc)
    )
    assert (pack.value, pack.capacity_Ah, pack.soc_min, pack.soc_max) == pytest.approx((0.5, 8, 0.45, 0.6))
    assert pack.low < pack.value < pack.high
    assert (pack.weakest_cell, pack.status, pack.flagged_cell) == (0, 1, 3)


def test_the_command_names_the_weakest_cell_and_plots_the_pack(tmp_path, capsys):
    LOG.write_csv(tmp_path / "pack.csv")
    flags = "--capacity", CAPACITY_AH, "--out", tmp_path / "out"
    assert run_socft("predict", "soc-virtual", tmp_path / "pack.csv", *flags) == 0
    assert "The weakest is cell 2." in capsys.readouterr().out
    answer = pl.read_csv(tmp_path / "out" / "pack.csv")
    assert answer.columns[:9] == [
        *(
            "time_s",
            "soc",
            "soc_low",
            "soc_high",
            "status",
            "capacity_Ah",
            "soc_min",
            "soc_max",
            "weakest_cell",
        )
    ]
    assert answer.columns[-4:] == CELLS and answer.select(CELLS).null_count().sum_horizontal().item() == 0
    np.testing.assert_array_equal(answer["soc_min"], answer.select(CELLS).min_horizontal())
    # The baseline does not know how steep this cell's curve is.
    assert 0.5 < answer["imbalance"].median() / np.ptp(SOC[0]) < 2
    assert (tmp_path / "out" / "pack.png").read_bytes().startswith(b"\x89PNG")


def test_the_lowest_and_highest_voltage_give_the_same_ends_but_name_no_cell(soc_model):
    ends = LOG.select(*LOG.columns[:4], cell_min_V="cell2_V", cell_max_V="cell1_V")
    answer, whole = predicted(soc_model, ends), predicted(soc_model, LOG)
    np.testing.assert_allclose(answer["soc"][5:], whole["soc"][5:], atol=0.01)
    assert answer["weakest_cell"].is_null().all() and "soc_cell1" not in answer.columns


def test_series_alone_still_reads_the_mean_cell(soc_model, stored_model):
    mean_cell, options = LOG[:, :4].with_columns(pl.col("voltage_V") / 4), ReadOptions(series=4)
    for model, log in ((soc_model, LOG[:, :4]), (stored_model, LOG)):
        assert_frame_equal(predicted(model, log, options=options), predicted(model, mean_cell), abs_tol=1e-5)


def test_no_answer_depends_on_a_later_row_or_on_how_the_log_is_cut(soc_model, monkeypatch):
    log = slept(toy_string(rows=120, step_s=1.0)[0], 40, 42, 80)
    whole = predicted(soc_model, log)
    monkeypatch.setattr(row_tables, "READINGS_AT_ONCE", 4 * 27)
    for rows in (12, 41, 120):
        assert_frame_equal(predicted(soc_model, log[:rows]), whole[:rows], abs_tol=AGREEMENT)


@pytest.mark.parametrize("name", ["soc", "stored", "fnn"])
def test_predict_the_stream_and_c_agree_through_sleeps_and_faults(models, packages, folders, name):
    log = slept(toy_string(rows=160, step_s=0.7)[0], 50, 52, 110)
    log = slept(log, 143, gap_s=100)
    log = with_fault(with_fault(log, "cell3_V", [1, *range(60, 90)], np.nan), "cell4_V", [110], 0.0)
    expected = predicted(models[name], log)
    answers = streamed(models[name].stream(4, capacity_Ah=CAPACITY_AH, pack=True), log)
    c = step_through(packages[name], folders[name], pack_samples(log), CAPACITY_AH, on_board=False).answers
    for given in (answers, c[:3].T):
        np.testing.assert_allclose(given, expected[:, 1:4], atol=AGREEMENT)
    for given in ([answer.cells.value for answer in answers], c[-4:].T):
        np.testing.assert_allclose(given, expected.select(CELLS), atol=AGREEMENT)
    for given in ([answer.status for answer in answers], c[3].astype(int)):
        assert [STATUSES[code] for code in given] == expected["status"].to_list()
    for given in ([answer.weakest_cell for answer in answers], c[8] + 1):
        assert list(given) == expected["weakest_cell"].to_list()


@pytest.mark.parametrize("name", ["soc", "stored"])
@pytest.mark.parametrize("fault", [np.nan, 0.0, 4.4])
def test_a_bad_voltage_spoils_only_its_own_cell(models, name, fault):
    sound = predicted(models[name], LOG)
    answer = predicted(models[name], with_fault(LOG, "cell3_V", range(100, 200), fault))
    others = [column for column in CELLS if column != "soc_cell3"]
    np.testing.assert_allclose(answer.select(others), sound.select(others), atol=0.003)
    if fault != 4.4:
        np.testing.assert_allclose(answer["soc"][:200], sound["soc"][:200], atol=0.01)
        assert answer[100:200].select("status", "flagged_cell").unique().rows() == [("no_voltage", 3)]


def test_a_cell_that_waits_for_its_turn_loses_no_charge(soc_model):
    """One that started 15 s late, without the charge of that time, would be 2 points off."""
    rows = 30
    current_A = np.r_[0, np.full(rows - 1, -5 * CAPACITY_AH)]
    samples = [
        np.r_[0, np.ones(rows - 1)],
        np.tile(3.9 + 0.02 * current_A[:, None], 16),
        current_A,
        25 + 0 * current_A,
    ]
    cells = Pack(runtime_of(soc_model), 16).advance(samples, CAPACITY_AH).cells
    assert STATUSES[cells.status[5, -1]] == "starting"
    np.testing.assert_allclose(
        cells.value[:16, -1], cells.value[0, -1] + np.cumsum(current_A)[:16] / 7200, atol=0.01
    )


@pytest.mark.parametrize("rows", [2, 60])
def test_a_restored_pack_carries_on_and_sleeps_as_the_first_does(soc_model, tmp_path, rows):
    log = slept(toy_string(rows=120, step_s=1.0)[0], 60)
    first, second = (soc_model.stream(4, capacity_Ah=CAPACITY_AH, pack=True) for _ in range(2))
    streamed(first, log[:rows])
    first.save(tmp_path / "state")
    given, expected = (streamed(stream, log[rows:]) for stream in (second.restore(tmp_path / "state"), first))
    # Cells that were still waiting for their turn have joined early.
    np.testing.assert_allclose(given, expected, atol=0.01 if rows == 2 else 0)


def test_a_pack_that_is_reset_starts_as_a_new_one(soc_model):
    used, new = (soc_model.stream(4, capacity_Ah=CAPACITY_AH, pack=True) for _ in range(2))
    streamed(used, LOG[:30])
    used.reset()
    np.testing.assert_array_equal(streamed(used, LOG[200:210]), streamed(new, LOG[200:210]))


def test_what_is_not_a_pack_is_refused(soc_model, voltage_model):
    with pytest.raises(ModelError, match="needs an SOC model"):
        voltage_model.stream(4, pack=True)
    with pytest.raises(LogError, match="number of cells"):
        soc_model.stream(capacity_Ah=2, pack=True)
    with pytest.raises(LogError, match="share"):
        soc_model.stream(2, capacity_Ah=2, pack=True).step(0, 3.7, [1, 2], 25)


@pytest.mark.parametrize("capacity_Ah", [CAPACITY_AH, None])
def test_adapting_learns_from_single_cells_with_their_own_soc(capacity_Ah):
    strings = [toy_string((0.0, 0.1, 0.02, 0.03), seed=seed) for seed in range(2)]
    labelling = Labelling.of(None, capacity_Ah, 1.0)
    data = read_labelled(task_named("soc"), [log for log, _ in strings], None, labelling).train
    assert data.capacity_Ah == pytest.approx(CAPACITY_AH, rel=0.01)
    for run, (log, soc), cell in zip(data.runs, strings, (2, 1), strict=True):
        np.testing.assert_allclose(run.voltage_V, log[f"cell{cell}_V"], atol=1e-6)
        np.testing.assert_allclose(run.soc, soc[:, cell - 1], atol=0.01)


def test_cell_1_ends_the_discharge_of_a_measured_string(shared_data):
    path = shared_data / "soc" / "pack-nissan-leaf-6s2p" / "23C_Dis1C.parquet"
    last = socft.load("soc-nissan-leaf-2013").predict(path, options=ReadOptions(parallel=2))[-1]
    assert last["weakest_cell"].item() == 1 and last["soc"].item() < 0.08
