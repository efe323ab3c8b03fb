import json

import numpy as np
import pytest

from socft import SocftError
from socft.api.pretraining.physics import physics
from socft.api.pretraining.sources import Context
from socft.logs import read_logs
from socft.logs.labels.soc import label_soc
from socft.logs.run import Run
from socft.physics.dataset import Contents, write_dataset
from socft.physics.dfn import corpus, protocols
from socft.physics.dfn.protocols import Conditions, Plan
from socft.physics.dfn.solver import SolveError
from support.bpx import bpx_cell
from support.toy import run_socft

pytest.importorskip("pybamm")

ONE = Conditions(temperatures_C=[25], charge_rates=[1], discharge_rates=[2], knot_s=60)
ONE_FLAGS = ("--temperature=25", "--charge-rate=1", "--discharge-rate=2", "--knot=60")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(corpus, "cache_folder", lambda name: tmp_path / name)
    return tmp_path / "simulations"


@pytest.fixture
def solved(monkeypatch):
    """Replaces each drive by a short pulse, and lists the temperatures that it ran at."""
    temperatures_C = []

    def pulse(cycler, **_):
        temperatures_C.append(cycler.ambient_C)
        if cycler.ambient_C < 0:
            raise SolveError("it froze")
        cycler.pulse(-1, 5)

    monkeypatch.setitem(protocols.PROTOCOLS, "drive", pulse)
    return temperatures_C


def drives_at(*temperatures_C):
    return Plan(("city",), Conditions(temperatures_C=temperatures_C))


def test_a_corpus_is_a_dataset_with_a_card_and_a_labelled_log(tmp_path):
    import datasets

    route, out = tmp_path / "commute.csv", tmp_path / "corpus"
    route.write_text("time_s,speed_km_h\n0,0\n60,100\n600,100\n660,0")
    assert run_socft("simulate", "doyle", "--test=designed", "--route", route, *ONE_FLAGS, "--out", out) == 0

    loaded = datasets.load_dataset(str(out), cache_dir=str(tmp_path / "datasets"))
    assert {split: rows.unique("run") for split, rows in loaded.items()} == {
        "train": ["25C_designed_charge1_discharge2"],
        "test": ["25C_commute"],
    }
    card = (out / "README.md").read_text()
    assert "Simulated, not measured" in card
    assert "--route commute.csv" in card
    assert str(tmp_path) not in card
    assert label_soc(read_logs(out)).capacity_Ah == pytest.approx(18.7, rel=0.01)


def test_only_runs_that_are_missing_or_damaged_are_solved(cache, solved):
    first = corpus.simulate("doyle", drives_at(10))
    again = corpus.simulate("doyle", drives_at(10, 25))
    assert solved == [10, 25]
    assert np.array_equal(first.splits["test"][0].voltage_V, again.splits["test"][0].voltage_V)
    next(cache.iterdir()).write_bytes(b"PAR1")
    corpus.simulate("doyle", drives_at(10, 25))
    assert len(solved) == 3


def test_a_failed_solve_is_reported_and_the_rest_is_kept(cache, solved, tmp_path, capsys):
    flags = ("--test=city", "--temperature=-10", "--temperature=25", "--out", tmp_path / "corpus")
    assert run_socft("simulate", "doyle", *flags) == 1
    assert "-10C_city failed: it froze" in capsys.readouterr().err
    assert "it froze" in (tmp_path / "corpus" / "README.md").read_text()
    assert [path.name for path in (tmp_path / "corpus" / "test").iterdir()] == ["doyle_25C_city.parquet"]
    with pytest.raises(SocftError, match="could not be solved: doyle -10C_city"):
        physics(Context(0), ["doyle"], ("city",), (), Conditions(temperatures_C=[-10]))


def test_the_physics_source_holds_out_whole_tests_and_refuses_target_cells(cache, solved):
    source = physics(Context(0), ["doyle"], ("city",), ("rural",), ONE)
    assert [run.name for run in source.training()] == ["25C_city"]
    assert [run.name for run in source.held_out()] == ["25C_rural"]
    assert source.credits[0].simulated
    with pytest.raises(SocftError, match="nmc58 is kept to measure transfer"):
        physics(Context(0), ["nmc58"])
    with pytest.raises(SocftError, match="Two runs would be named"):
        physics(Context(0), ["doyle"], ("city",), ("city",))


def test_a_bpx_file_is_simulated_and_editing_it_retires_its_runs(cache, solved, tmp_path):
    cell, path, capacities_Ah = bpx_cell(), tmp_path / "mine.json", []
    for area_m2 in (0.1, 0.2):
        cell["Parameterisation"]["Cell"]["Electrode area [m2]"] = area_m2
        path.write_text(json.dumps(cell))
        capacities_Ah.append(next(corpus.simulate(str(path), drives_at(25)).runs()).capacity_Ah)
    assert capacities_Ah == pytest.approx([2.35, 4.7], rel=0.02)


def test_one_of_pybamms_sets_runs_from_full(cache, solved):
    run = next(corpus.simulate("Chen2020", drives_at(25)).runs())
    assert (run.voltage_V[0], run.capacity_Ah) == pytest.approx((4.2, 5.15), abs=0.01)


def test_a_recipes_simulated_sources_are_written_without_its_measured_ones(tmp_path):
    recipe = tmp_path / "mine.toml"
    recipe.write_text(
        'architecture = "observer"\nsteps = 1\nsources = [{kind = "measured", sets = ["a"]}, '
        '{kind = "virtual", cells = 2, runs_per_cell = 1, held_out_cells = 1}]'
    )
    assert run_socft("simulate", recipe, "--out", tmp_path / "corpus") == 0
    assert [len(list((tmp_path / "corpus" / split).iterdir())) for split in ("train", "test")] == [2, 1]


def test_an_aged_cells_charges_share_a_file(tmp_path):
    signals = np.arange(3.0), np.full(3, 3.9), np.ones(3), np.full(3, 25.0)
    runs = [Run("charge", *signals, 1.0, cell, soh=0.9, cycle=cycle) for cell in "ab" for cycle in (1, 2)]
    sizes = write_dataset(tmp_path / "corpus", Contents("Aged", {"train": runs}, []), "socft simulate")
    assert sizes.select("runs", "cells", "rows").row(0) == (4, 2, 12)
    assert sorted(path.stem for path in (tmp_path / "corpus" / "train").iterdir()) == ["a", "b"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["Chen2021"], "Did you mean 'Chen2020'?"),
        (["ECM_Example"], "ECM_Example is not a lithium-ion cell"),
        (["broken.json"], "broken.json is not a valid BPX file"),
        (["absent.json"], "absent.json: cannot be read"),
        (["doyle", "--test=hpcp"], "Did you mean 'hppc'?"),
        (["doyle", "--temperature=298"], "less than or equal to 80"),
        (["doyle", "--cells=3"], "--cells does not apply"),
        (["virtual", "--temperature=0"], "--temperature does not apply"),
        (["doyle", "--out=."], "already exists"),
    ],
)
def test_bad_input_gets_one_message_and_no_corpus(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "broken.json").write_text('{"Header": {}}')
    assert run_socft("simulate", *words) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["broken.json"]
