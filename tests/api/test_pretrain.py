import json
from collections import Counter

import pytest

import socft
from socft.api.pretraining import baseline as pretraining
from socft.api.pretraining.baseline import Resources, pretrain
from socft.api.pretraining.recipe import read_recipe, shipped_recipes
from socft.api.pretraining.sources import source_opener, training_runs
from socft.learning.loop import Trainer
from socft.store.folder import sha256
from support.toy import CAPACITY_AH, run_socft, toy_log

RECIPE = """
architecture = "observer"
sizes = {width = 8, layers = 1, embedding = 4}
steps = 60
batch_size = 4
sources = [{kind = "measured", sets = ["open"], held_out_share = 0.4}]
"""


def write_set(folder, role, seed):
    folder.mkdir(parents=True)
    files = {}
    for number, ambient_C in enumerate((0, 10, 25, 35, 45)):
        toy_log(ambient_C, seed + number).drop("soc").write_parquet(folder / f"{ambient_C}C_drive.parquet")
        files[f"{ambient_C}C_drive.parquet"] = {"kind": "drive", "initial_soc": 1.0, "ambient_C": ambient_C}
    words = dict.fromkeys(("chemistry", "citation", "licence", "reference_capacity_how"), "toy")
    cell = {"id": folder.name, "name": folder.name, "authors": f"Makers of {folder.name}", "role": role}
    ratings = {"reference_capacity_Ah": CAPACITY_AH, "voltage_limits_V": [3, 4.2]}
    (folder / "cell.json").write_text(json.dumps({**cell, **words, **ratings, "files": files}))


def recipe_file(folder, text=RECIPE):
    (folder / "tiny.toml").write_text(text)
    return str(folder / "tiny.toml")


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    for seed, (name, role) in enumerate({"open": "pretrain", "other": "pretrain", "kept": "target"}.items()):
        write_set(folder / "soc" / name, role, 10 * seed)
    return folder


@pytest.fixture(scope="module")
def baseline(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("baseline")
    assert run_socft("pretrain", recipe_file(folder), "--data", data, "--out", folder / "tiny") == 0
    return folder / "tiny"


@pytest.fixture
def unsaved(monkeypatch):
    """Cards and ONNX take longer than a tiny training."""
    monkeypatch.setattr(socft.Model, "save", lambda *_, **__: None)


def test_a_baseline_is_calibrated_scored_and_credits_its_data(baseline):
    model = socft.load(baseline)
    assert [source.credit for source in model.evaluation.data] == ["Makers of open. toy"]
    assert model.evaluation.command == "socft pretrain tiny.toml --data FOLDER"
    assert "2 measured" in model.evaluation.split.description
    assert [result.scenario for result in model.evaluation.results] == ["full", "wake", "fault", "gap"]
    assert 0.5 < model.evaluation.results[1].coverage <= 1
    assert model.config.interval.scale != 1


def test_an_interrupted_training_resumes_to_the_same_weights(baseline, data, tmp_path, monkeypatch, unsaved):
    recipe, advance, starts = read_recipe(recipe_file(tmp_path)), Trainer.advance, []

    def interrupted_once(trainer, steps):
        starts.append(trainer.steps_done)
        if len(starts) == 2:
            raise KeyboardInterrupt
        return advance(trainer, steps)

    monkeypatch.setattr(Trainer, "advance", interrupted_once)
    monkeypatch.setattr(pretraining, "cache_folder", lambda name: tmp_path / name)
    with pytest.raises(KeyboardInterrupt):
        pretrain(recipe, tmp_path / "out", Resources(data))
    (saved,) = (tmp_path / "checkpoints").iterdir()
    whole = saved.read_bytes()
    saved.write_bytes(whole[:100])
    with pytest.raises(socft.ModelError, match="--restart"):
        pretrain(recipe, tmp_path / "out", Resources(data))
    saved.write_bytes(whole)

    resumed = pretrain(recipe, tmp_path / "out", Resources(data))
    assert starts == [0, 50, 50]
    assert resumed.weights == socft.load(baseline).weights
    assert not saved.exists()


def test_rescoring_keeps_the_weights_and_rewrites_the_card(baseline, data, tmp_path):
    before, flags = socft.load(baseline), ("--data", data, "--out", baseline, "--rescore")
    assert run_socft("pretrain", recipe_file(tmp_path, 'summary = "Reworded."' + RECIPE), *flags) == 0
    after = socft.load(baseline)
    assert (after.weights, after.evaluation.results) == (before.weights, before.evaluation.results)
    assert "Reworded." in (baseline / "README.md").read_text()
    for changed in ("seed = 1" + RECIPE, RECIPE.replace("open", "other")):
        assert run_socft("pretrain", recipe_file(tmp_path, changed), *flags) == 1


def test_a_recipe_can_go_on_from_a_model(baseline, data, tmp_path, unsaved):
    text = f"start_from = '{baseline}'\ngroups = ['head']" + RECIPE.replace("open", "other").replace(
        "60", "3"
    )
    parent, model = (
        socft.load(baseline),
        pretrain(read_recipe(recipe_file(tmp_path, text)), tmp_path, Resources(data)),
    )
    assert model.config.parent.weights_sha256 == sha256(parent.weights)
    assert [source.name for source in model.evaluation.data] == ["open", "other"]
    old, new = parent.network.groups(), model.network.groups()
    moved = [name for name in old if not all(a.equal(b) for a, b in zip(old[name], new[name], strict=True))]
    assert moved == ["head"]


def test_held_out_runs_never_train_and_a_repeat_weights_a_source(data, tmp_path):
    text = RECIPE.replace("0.4}", '0.4, repeat = 3, held_out_sets = ["other"]}')
    sources = Resources(data).sources(read_recipe(recipe_file(tmp_path, text)), "soc")
    trained = Counter((run.cell, run.name) for run in training_runs(sources))
    held_out = {(run.cell, run.name) for run in sources[0].held_out()}
    assert list(trained.values()) == [3, 3, 3]
    assert len(held_out) == 7
    assert not held_out & set(trained)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["open"]', '["open", "kept"]', "kept has the role 'target'"),
        ("held_out_share = 0.4", 'held_out_sets = ["kept"]', "kept has the role 'target'"),
        ("open", "absent", "has no set 'absent'"),
        ("0.4", "0", "no source holds out a run"),
        ("steps", "step", "Did you mean 'steps'?"),
        ("held_out_share", "heldout_share", "Did you mean 'held_out_share'?"),
        ("measured", "measure", "Did you mean 'measured'?"),
        ('"observer"\nsizes', '"matcher"\n#', "'measured' has no soh labels"),
        ('"measured"', '"physics", conditions = {peak = 1}', "Did you mean 'peak_rate'?"),
        ("width", "breadth", "[sizes] does not suit observer"),
        ("steps", "groups = ['heads']\nsteps", "Did you mean 'head'?"),
        ("steps", "format_version = 2\nsteps", "newer than this socft reads"),
        ("= 60", "=", "not valid TOML"),
    ],
)
def test_a_bad_recipe_gets_one_message_and_no_model(old, new, message, data, tmp_path, capsys):
    recipe = recipe_file(tmp_path, RECIPE.replace(old, new))
    assert run_socft("pretrain", recipe, "--data", data, "--out", tmp_path / "out") == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_missing_data_an_existing_model_and_an_unknown_device_name_their_flags(baseline, tmp_path, capsys):
    new = ("--out", tmp_path / "out")
    for flag, words in {
        "--data": new,
        "--overwrite": ("--out", baseline),
        "--device": (*new, "--device=x"),
    }.items():
        assert run_socft("pretrain", recipe_file(tmp_path), *words) == 1
        assert flag in capsys.readouterr().err


@pytest.mark.parametrize("name", shipped_recipes())
def test_every_shipped_recipe_is_valid(name):
    recipe = read_recipe(name)
    assert all(callable(source_opener(entry, name)) for entry in recipe.sources)
    assert recipe.summary
