import numpy as np
import polars as pl
import pytest

import socft
from socft import LogError, RangeWarning
from socft.deploy.charges import whole_charges
from socft.logs import chunks
from support.aged import aged_runs, cycler_log
from support.toy import run_socft

FADE = np.linspace(0.98, 0.74, 13)


@pytest.fixture(scope="module")
def model():
    return socft.load("soh-virtual").adapt(cycler_log(FADE), capacity_Ah=2.0, compare=False)


def test_a_whole_charge_is_read_as_torch_reads_it():
    base = socft.load("soh-virtual")
    for run in aged_runs(cells=1, checkups=3):
        expected = np.concatenate(base.network.estimate(run))
        np.testing.assert_allclose(whole_charges(base).read(run), expected, atol=1e-4)


@pytest.mark.parametrize("history", [False, True])
def test_a_life_in_pieces_gives_what_it_gives_whole(model, monkeypatch, history):
    log = cycler_log(FADE)
    whole = model.predict(log, history=history)
    monkeypatch.setattr(
        chunks, "_gathered", lambda name, batches: pl.concat(batches).iter_slices(len(log) // 7 + 3)
    )
    assert len(whole) == len(FADE)
    np.testing.assert_allclose(model.predict(log, history=history), whole, atol=1e-5)


def test_the_command_writes_a_row_for_each_charge_and_a_plot(model, tmp_path, monkeypatch):
    monkeypatch.setattr("socft.api.model.load", lambda name: model)
    cycler_log(FADE[:3]).write_csv(tmp_path / "life.csv")
    assert run_socft("predict", "any", tmp_path / "life.csv", "--out", tmp_path / "out") == 0
    assert pl.read_csv(tmp_path / "out" / "life.csv")["soh"].to_list() == pytest.approx(FADE[:3], abs=0.02)
    assert (tmp_path / "out" / "life.png").stat().st_size > 0


def test_charges_far_colder_than_the_training_get_a_warning(model):
    with pytest.warns(RangeWarning, match="temperature"):
        model.predict(cycler_log(FADE[:2]).with_columns(temperature_C=-10.0))


def test_a_log_without_a_usable_charge_is_refused_with_the_reason(model):
    with pytest.raises(LogError, match="too short"):
        model.predict(cycler_log([0.9]).filter(pl.col("current_A") > 0)[30:32])


def test_an_soh_model_corrects_the_capacity_once_it_has_read_a_charge(model, soc_model):
    log = cycler_log([0.8, 0.8, 0.8]).with_columns(temperature_C=25.0)
    followed, new, aged = (
        soc_model.predict(log, capacity_Ah=2.0, soh=soh)["soc"] for soh in (model, None, 0.8)
    )
    np.testing.assert_allclose(followed[:30], new[:30], atol=1e-6)
    late = slice(-len(log) // 3, None)
    assert (followed[late] - aged[late]).abs().mean() < 0.3 * (new[late] - aged[late]).abs().mean()
