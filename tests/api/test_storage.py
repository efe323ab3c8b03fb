import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import socft
import socft_cards
import socft_hub
from socft.store.folder import read_model
from socft.store.reference import TOLERANCE
from support.toy import toy_log

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1"


@pytest.fixture
def folder(base_folder, tmp_path):
    return Path(shutil.copytree(base_folder, tmp_path / "model"))


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


def test_a_saved_model_loads_as_it_was(adapted, tmp_path):
    loaded = socft.load(adapted.save(tmp_path / "deep" / "er"))
    assert (loaded.config, loaded.evaluation) == (adapted.config, adapted.evaluation)
    assert loaded.predict(toy_log()).equals(adapted.predict(toy_log()))


def test_a_loaded_model_outlives_its_folder(folder, tmp_path):
    before, model = contents(folder), socft.load(folder)
    shutil.rmtree(folder)
    assert contents(model.save(tmp_path / "again")) == before


@pytest.mark.parametrize("name", [*socft_hub.shipped_names(), FORMAT_1], ids=lambda name: Path(name).name)
def test_released_models_give_their_reference_outputs(name):
    reference = read_model(socft_hub.resolve(name).folder).reference
    assert any(value is not None for example in reference.examples for value in example.value)
    assert reference.departure(socft.load(name).network) < TOLERANCE


def test_the_replay_notices_a_changed_network(folder):
    network = socft.load(folder).network
    with torch.no_grad():
        network.groups()["head"][-1].add_(0.5)
        network.groups()["features"][0].add_(0.5)
    assert read_model(folder).reference.departure(network) > TOLERANCE


def test_a_model_of_the_first_format_predicts_its_reference_outputs():
    example = read_model(FORMAT_1).reference.examples[-1]
    table = example.signals.model_dump(exclude={"name", "soc"})
    estimates = socft.load(FORMAT_1).predict(table, capacity_Ah=1.0)
    assert np.allclose(estimates["soc"], example.value, atol=TOLERANCE)


def test_loading_does_not_import_torch():
    script = "import sys, socft; socft.load(sys.argv[1]); print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script, FORMAT_1], text=True) == "False\n"


@pytest.mark.parametrize("name", ["config.json", "evaluation.json", "reference.json", "model.safetensors"])
@pytest.mark.parametrize("harm", ["missing", "truncated", "empty"])
def test_a_damaged_file_is_named(folder, name, harm):
    path = folder / name
    if harm == "missing":
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[: 100 if harm == "truncated" else 0])
    with pytest.raises(socft.ModelError, match=f"damaged.*{name}"):
        socft.load(folder)


def test_one_flipped_bit_in_the_weights_is_noticed(folder):
    weights = bytearray((folder / "model.safetensors").read_bytes())
    weights[-5] ^= 1
    (folder / "model.safetensors").write_bytes(weights)
    with pytest.raises(socft.ModelError, match="checksum"):
        socft.load(folder)


@pytest.mark.parametrize(
    "fields",
    [{"sizes": {"units": 3}}, {"sizes": {"units": "many"}}, {"architecture": "fnn"}, {"capacity_Ah": "big"}],
)
def test_a_config_that_does_not_describe_the_weights_is_refused(folder, fields):
    edit(folder / "config.json", **fields)
    with pytest.raises(socft.ModelError, match="damaged"):
        assert socft.load(folder).network


@pytest.mark.parametrize("name", ["config.json", "evaluation.json", "reference.json"])
def test_a_newer_format_asks_for_an_upgrade(folder, name):
    edit(folder / name, format_version=99, novelty=True)
    with pytest.raises(socft.ModelError, match=r"format 99.*Upgrade socft"):
        socft.load(folder)


def test_a_model_is_overwritten_only_when_asked(adapted, folder):
    before = contents(folder)
    with pytest.raises(socft.ModelError, match="--overwrite"):
        adapted.save(folder)
    assert contents(folder) == before
    assert socft.load(adapted.save(folder, overwrite=True)).weights == adapted.weights
    assert list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("name", ["notes.txt", "photo.png", "plots/mine.csv"])
def test_overwriting_never_deletes_the_users_own_files(base, folder, name):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text("mine")
    with pytest.raises(socft.ModelError, match=name):
        base.save(folder, overwrite=True)
    assert (folder / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left on device"), socft.ModelError)],
)
def test_a_save_that_is_cut_short_changes_nothing(adapted, folder, monkeypatch, fault, raised):
    def fail(*given):
        raise fault

    before = contents(folder.parent)
    monkeypatch.setattr(socft_cards, "write_card", fail)
    for target in (folder, folder.with_name("new")):
        with pytest.raises(raised):
            adapted.save(target, overwrite=True)
    assert contents(folder.parent) == before
    assert list(folder.parent.iterdir()) == [folder]


def test_ctrl_c_between_the_two_renames_puts_the_old_model_back(adapted, folder, monkeypatch):
    before, rename = contents(folder.parent), Path.rename

    def interrupted(path, target):
        if path.suffix == ".draft":
            raise KeyboardInterrupt
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", interrupted)
    with pytest.raises(KeyboardInterrupt):
        adapted.save(folder, overwrite=True)
    assert contents(folder.parent) == before
