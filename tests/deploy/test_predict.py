import subprocess
import sys
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from socft import LogError, ModelError, RangeWarning
from socft.api import survey
from socft.logs import chunks
from support.aged import cycler_log
from support.exported import AGREEMENT, SIGNALS, cycling, table_of
from support.toy import CAPACITY_AH, run_socft

RUN = cycling(400, step_s=2.0)


def written(path, run=RUN):
    path.parent.mkdir(parents=True, exist_ok=True)
    table_of(run).write_csv(path)
    return path


def predict(*words):
    return run_socft("predict", "soc-virtual", "--capacity", CAPACITY_AH, *words)


@pytest.fixture
def small_pieces(monkeypatch):
    """Pieces of a thousand rows, however the reader batches a file."""

    def gathered(name, batches):
        return pl.concat(batches).iter_slices(1000)

    monkeypatch.setattr(chunks, "_gathered", gathered)


def test_each_log_gets_a_file_with_a_row_for_each_row(soc_model, tmp_path):
    assert predict(written(tmp_path / "a.csv"), written(tmp_path / "b.txt"), "--out", tmp_path / "out") == 0
    for name in ("a.csv", "b.csv"):
        answer = pl.read_csv(tmp_path / "out" / name)
        assert answer.columns == ["time_s", "soc", "soc_low", "soc_high", "status", "capacity_Ah"]
        np.testing.assert_array_equal(answer["time_s"], RUN.time_s)
        np.testing.assert_allclose(answer["soc"], soc_model.network.estimate(RUN).value, atol=AGREEMENT)
        assert (
            answer.select((pl.col("soc_low") <= pl.col("soc")) & (pl.col("soc") <= pl.col("soc_high")))
            .to_series()
            .all()
        )


def test_predicting_and_streaming_do_not_import_torch(tmp_path):
    script = (
        "import sys, socft, socft.cli.predict as cli, pathlib\n"
        "cli.command('soc-virtual', [sys.argv[1]], pathlib.Path(sys.argv[2]), capacity=2.0)\n"
        "socft.load('soc-virtual').stream(capacity_Ah=2.0).step(0, 3.7, 0, 25)\n"
        "assert not {'onnx', 'scipy', 'huggingface_hub'} & set(sys.modules)\n"
        "assert len(socft.load('soh-virtual').predict(sys.argv[3], capacity_Ah=2.0)) == 1\n"
        "assert 'torch' not in sys.modules"
    )
    cycler_log([0.9]).write_csv(tmp_path / "charge.csv")
    subprocess.run(
        [
            sys.executable,
            "-c",
            script,
            written(tmp_path / "a.csv"),
            tmp_path / "out",
            tmp_path / "charge.csv",
        ],
        check=True,
    )
    assert (tmp_path / "out" / "a.csv").is_file()


def test_no_estimate_depends_on_a_later_row(soc_model):
    whole = soc_model.predict(table_of(RUN), capacity_Ah=CAPACITY_AH)
    for rows in (5, 123):
        cut = soc_model.predict(table_of(RUN).head(rows), capacity_Ah=CAPACITY_AH)
        assert_frame_equal(cut, whole.head(rows), rel_tol=0, abs_tol=1e-5)


def test_a_row_without_a_current_repeats_the_answer_before_and_says_so(soc_model):
    current_A = np.where(np.arange(len(RUN)) == 77, np.nan, RUN.current_A)
    answer = soc_model.predict(table_of(replace(RUN, current_A=current_A)), capacity_Ah=CAPACITY_AH)
    assert len(answer) == len(RUN) and answer.row(77)[:4] == answer.row(76)[:4] != answer.row(78)[:4]
    assert (answer["status"] == "skipped").arg_true().to_list() == [77]


def test_numbers_are_written_to_five_decimals_and_times_to_six(tmp_path):
    log = written(tmp_path / "a.csv", replace(RUN, time_s=RUN.time_s * 1.0000013))
    assert predict(log, "--out", tmp_path / "out") == 0
    answer = pl.read_csv(tmp_path / "out" / "a.csv", infer_schema=False)
    decimals = answer.select(pl.all().str.extract(r"\.(\d+)").str.len_chars().max()).row(0)
    assert decimals[:4] == (6, 5, 5, 5) and decimals[5] <= 4


def test_a_long_log_in_pieces_gives_what_it_gives_whole(soc_model, small_pieces, tmp_path):
    run = cycling(3500, step_s=3.0)
    assert predict(written(tmp_path / "long.csv", run), "--out", tmp_path / "out") == 0
    answer = pl.read_csv(tmp_path / "out" / "long.csv")
    np.testing.assert_allclose(answer["soc"], soc_model.network.estimate(run).value, atol=AGREEMENT)


def test_a_voltage_model_counts_on_from_the_initial_soc_across_pieces(voltage_model, small_pieces):
    run = cycling(2200, step_s=3.0)
    answer = voltage_model.predict(table_of(run), initial_soc=1.0)
    assert answer.columns == ["time_s", "voltage_V", "voltage_low_V", "voltage_high_V", "status"]
    np.testing.assert_allclose(answer["voltage_V"], voltage_model.network.estimate(run).value, atol=AGREEMENT)


def test_a_voltage_model_takes_an_soc_column_or_asks_for_the_start(voltage_model):
    answer = voltage_model.predict(table_of(RUN, [*SIGNALS, "soc"]))
    np.testing.assert_allclose(answer["voltage_V"], voltage_model.network.estimate(RUN).value, atol=AGREEMENT)
    with pytest.raises(LogError, match="--initial-soc"):
        voltage_model.predict(table_of(RUN))


def test_soh_shrinks_the_capacity(soc_model):
    aged = soc_model.predict(table_of(RUN), capacity_Ah=2.5, soh=0.8)
    assert_frame_equal(aged, soc_model.predict(table_of(RUN), capacity_Ah=2.0), rel_tol=0, abs_tol=1e-5)


@pytest.mark.parametrize(
    ("choice", "named"),
    [
        ({"soh": 85}, "0.85"),
        ({"soh": np.nan}, "0.85"),
        ({"history": True}, "--history"),
        ({"initial_soc": 1}, "cannot be told.*--initial-soc"),
    ],
)
def test_a_choice_that_does_not_suit_the_model_is_refused(stored_model, choice, named):
    with pytest.raises(ModelError, match=named):
        stored_model.predict(table_of(RUN), capacity_Ah=CAPACITY_AH, **choice)


def test_leaving_the_valid_range_late_in_a_long_log_is_one_warning(soc_model, small_pieces, monkeypatch):
    monkeypatch.setattr(survey, "MOST_ROWS", 600)
    run = cycling(3000, step_s=3.0)
    run = replace(run, temperature_C=np.minimum(20.0, np.linspace(200, -40, len(run))))
    with pytest.warns(RangeWarning, match="temperature reaches -40") as caught:
        soc_model.predict(table_of(run), capacity_Ah=CAPACITY_AH)
    assert len(caught) == 1


def test_logs_with_one_stem_get_separate_answers(tmp_path):
    lengths = {"a/run.csv": 100, "b/run.csv": 110, "b/run.txt": 120, "a-run.csv": 130}
    for name, rows in lengths.items():
        written(tmp_path / "logs" / name, RUN.rows(slice(rows)))
    assert predict(tmp_path / "logs", tmp_path / "logs" / "a-run.csv", "--out", tmp_path / "out") == 0
    answers = {path.name: len(pl.read_csv(path)) for path in (tmp_path / "out").iterdir()}
    assert answers.pop("summary.csv") == 4
    assert answers == {"a-run.csv": 130, "a-run-2.csv": 100, "b-run.csv": 110, "b-run-2.csv": 120}


def test_an_answer_is_replaced_only_when_asked_and_a_log_never(tmp_path, capsys):
    log, earlier = written(tmp_path / "a.csv"), written(tmp_path / "out" / "a.csv")
    assert predict(log, "--out", tmp_path / "out") == 1
    assert "--overwrite" in capsys.readouterr().err and earlier.read_text() == log.read_text()
    assert predict(log, "--out", tmp_path, "--overwrite") == 1
    assert "one of the logs" in capsys.readouterr().err and earlier.read_text() == log.read_text()
    assert predict(log, "--out", tmp_path / "out", "--overwrite") == 0
    assert "soc_low" in earlier.read_text()


def test_one_bad_log_is_named_and_the_others_are_answered(tmp_path, capsys):
    (tmp_path / "bad.csv").write_text("a,b\n1,2\n")
    assert predict(tmp_path / "bad.csv", written(tmp_path / "good.csv"), "--out", tmp_path / "out") == 1
    assert "bad.csv" in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["good.csv", "summary.csv"]
    bad, good = pl.read_csv(tmp_path / "out" / "summary.csv").rows(named=True)
    assert bad["log"].endswith("bad.csv") and bad["answer"] is None and "bad.csv" in bad["refused"]
    last = pl.read_csv(tmp_path / "out" / "good.csv")["soc"][-1]
    assert (good["rows"], good["soc"], good["refused"]) == (len(RUN), last, None)


def test_a_summary_replaces_no_other_file_and_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    logs = written(tmp_path / "=1+1.csv").name, written(tmp_path / "summary.csv").name
    mine = written(tmp_path / "out" / "summary-2.csv").read_text()
    for _ in range(2):
        assert predict(*logs, "--out", "out", "--overwrite") == 0
    assert (
        len(list((tmp_path / "out").iterdir())) == 4 and (tmp_path / "out/summary-2.csv").read_text() == mine
    )
    assert pl.read_csv("out/summary-3.csv")["log"].to_list() == ["'=1+1.csv", "summary.csv"]


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_fleet_gets_the_same_answers_wherever_it_runs(where, tmp_path, monkeypatch):
    for number in range(3):
        written(tmp_path / "fleet" / f"car{number}.csv", RUN.rows(slice(50 * number, None)))
    assert predict(tmp_path / "fleet", "--out", tmp_path / "here") == 0
    if where == "cluster":
        distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
        quiet = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
        with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **quiet) as cluster:
            flags = "--scheduler", cluster.scheduler_address
            assert predict(tmp_path / "fleet", "--out", tmp_path / "there", *flags) == 0
    else:
        monkeypatch.setenv("SOCFT_WORKERS", "2")
        assert predict(tmp_path / "fleet", "--out", tmp_path / "there") == 0
    for name in ("car0.csv", "car1.csv", "car2.csv", "summary.csv"):
        assert (tmp_path / "there" / name).read_text() == (tmp_path / "here" / name).read_text()


def test_a_log_that_fails_part_way_leaves_no_answer(tmp_path, small_pieces, capsys):
    run = cycling(4000, step_s=3.0)
    time_s = np.where(
        np.arange(len(run)) < 2000, run.time_s, np.random.default_rng(0).permutation(run.time_s)
    )
    assert predict(written(tmp_path / "a.csv", replace(run, time_s=time_s)), "--out", tmp_path / "out") == 1
    assert "a.csv" in capsys.readouterr().err and not list((tmp_path / "out").iterdir())
