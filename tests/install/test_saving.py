"""Neither a broken library nor a file manager costs the user a model."""

import shutil

import pytest

import socft
import socft_cards
from socft.errors import PartlySavedError
from support.toy import QUICK, run_socft, toy_base, toy_log

BRIEFLY = ("--no-compare", "--steps-factor", QUICK)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    return toy_base("fnn-small").save(tmp_path_factory.mktemp("saved") / "model")


def broken(*given, **options):
    raise RuntimeError("Unsupported model IR version")


def test_a_card_that_fails_leaves_a_model_that_opens(saved, tmp_path, monkeypatch):
    model = socft.load(saved)
    monkeypatch.setattr(socft_cards, "write_card", broken)
    with pytest.raises(PartlySavedError, match=r"safe in .*Unsupported model IR"):
        model.save(tmp_path / "kept")
    kept = socft.load(tmp_path / "kept")
    assert (kept.weights, kept.evaluation) == (model.weights, model.evaluation)


@pytest.mark.parametrize(
    "name", ["Thumbs.db", "plots/Thumbs.db", "desktop.ini", "plots/.DS_Store", "._README.md"]
)
def test_what_a_file_manager_leaves_does_not_block_overwriting(saved, tmp_path, monkeypatch, name):
    monkeypatch.setattr(socft_cards, "write_card", lambda *given: None)
    folder = shutil.copytree(saved, tmp_path / "model")
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).touch()
    socft.load(saved).save(folder, overwrite=True)
    assert not (folder / name).exists()


def test_a_folder_that_looks_empty_counts_as_empty(saved, tmp_path):
    (tmp_path / ".DS_Store").touch()
    assert socft.load(socft.load(saved).save(tmp_path)).weights == socft.load(saved).weights


def test_an_export_that_fails_leaves_the_weights_and_a_later_save_completes_them(saved, tmp_path, capsys):
    log, out = tmp_path / "cell.csv", tmp_path / "kept"
    toy_log().write_csv(log)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("socft.deploy.onnx.export.to_onnx", broken)
        status = run_socft("adapt", "--base", saved, "--cell", log, *BRIEFLY, "--out", out)
    assert status == 1
    assert f"safe in {out}" in capsys.readouterr().err
    assert socft.load(out).weights != socft.load(saved).weights
    assert not (out / "model.onnx").exists()
    socft.load(out).save(out, overwrite=True)
    assert (out / "model.onnx").exists()
    assert socft.load(out).predict(log)["soc"].drop_nans().len() > 0
