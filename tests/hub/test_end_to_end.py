"""Real models, real jobs and a real browser against a real `socft serve`."""

import io
import json
import shutil

import polars as pl
import pytest
from huggingface_hub import HfApi

import socft
import socft_hub
from support.browser import CHROMIUM, Browser
from support.hubs import Served, commit, create, pointed_at, settled_page
from support.journey import Journey
from support.toy import QUICK, run_socft, toy_log

PAGE_WITH_SCRIPT = b"<html><body id=body><script>document.body.id = 'ran'</script>"


@pytest.fixture(scope="module")
def base(served, base_folder, tmp_path_factory):
    with pointed_at(served.url, served.tokens["alice"], tmp_path_factory.mktemp("cache")):
        return socft_hub.push(base_folder, "alice/toy-base", private=False)


@pytest.fixture(scope="module")
def adapted(served, base, log_file, tmp_path_factory):
    """Adapted from a model on the hub and a dataset on the hub, and pushed."""
    folder = tmp_path_factory.mktemp("adapted")
    toy_log().write_parquet(folder / "toy.parquet")
    with pointed_at(served.url, served.tokens["alice"], folder / "cache"):
        api, logs = HfApi(), {"repo_id": "alice/toy-logs", "repo_type": "dataset"}
        api.create_repo(**logs)
        api.upload_file(path_or_fileobj=folder / "toy.parquet", path_in_repo="toy.parquet", **logs)
        inputs = ("--cell", "alice/toy-logs", "--base", "alice/toy-base@main", "--steps-factor", QUICK)
        assert (
            run_socft("adapt", *inputs, "--no-compare", "--out", folder / "mine", "--push", "alice/mine") == 0
        )
    return folder / "mine"


def test_a_model_pulled_into_an_empty_cache_predicts_identically(adapted, as_alice, log_file, tmp_path):
    assert not (tmp_path / "cache").exists()
    for model, out in ((adapted, "local"), ("alice/mine", "pulled")):
        assert run_socft("predict", model, log_file, "--out", tmp_path / out) == 0
    assert (tmp_path / "local/toy.csv").read_bytes() == (tmp_path / "pulled/toy.csv").read_bytes()
    assert pl.read_csv(tmp_path / "pulled/toy.csv")["soc"].n_unique() > 100


def test_lineage_names_the_parents_commit(adapted, base, as_alice, served):
    parent = socft.load("alice/mine").config.parent
    assert (parent.name, parent.revision) == (base.repo, base.revision)
    assert HfApi().model_info("alice/mine").card_data.base_model == base.repo
    with served.http("alice") as alice, served.http("bob") as bob:
        assert f'href="/alice/toy-base/commit/{base.revision}"' in alice.get("/alice/mine").text
        assert "alice/mine" in alice.get("/alice/toy-base").text
        assert "alice/mine" not in bob.get("/alice/toy-base").text


def test_the_prediction_route_gives_what_the_command_gives(adapted, served, log_file, tmp_path):
    assert run_socft("predict", adapted, log_file, "--out", tmp_path) == 0
    with served.http("alice") as http:
        answer = http.post(
            "/api/v1/predict", data={"model": "alice/mine"}, files={"log": ("toy.csv", log_file.read_bytes())}
        )
    assert pl.read_csv(io.BytesIO(answer.raise_for_status().content)).equals(
        pl.read_csv(tmp_path / "toy.csv")
    )


def test_submit_follows_a_job_and_passes_on_the_readers_message(base, as_alice, tmp_path, capsys):
    toy_log().drop("current_A").write_csv(tmp_path / "no-current.csv")
    assert run_socft("submit", "--cell", tmp_path / "no-current.csv", "--base", base.repo) == 1
    message = capsys.readouterr().err
    assert "failed:" in message and "no-current.csv" in message and "scratch" not in message
    assert run_socft("submit", "--jobs", "--json") == 0
    assert json.loads(capsys.readouterr().out)[0]["state"] == "failed"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("needs Chromium on PATH (Debian: apt-get install chromium)")
    with Browser(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def test_in_a_browser_a_log_becomes_a_shared_model_and_its_c(browser, base_folder, log_file, tmp_path):
    shutil.copytree(base_folder, tmp_path / "baselines/soc-base")
    with Served(tmp_path, baselines=tmp_path / "baselines") as hub:
        journey = Journey(browser, hub, tmp_path)
        journey.sign_in("alice")
        assert "2.1 Ah" in journey.read([log_file], capacity=2.1)
        assert journey.rank() == ["socft/soc-base"]
        model = journey.adapt(name="电池甲", steps_factor=QUICK)
        assert journey.share(model, "bob") == "/lab/DianChiJia"
        assert "电池甲" in journey.text(".title")
        journey.sign_in("bob")
        assert "lab_dianchijia.h" in journey.fetch_c("/lab/DianChiJia")
    assert all(url.startswith((hub.url, "data:")) for url in browser.requested())
    assert not list(hub.folder.rglob("toy.csv"))


def test_a_tried_model_is_drawn_and_scored_and_its_csv_is_the_commands(adapted, served, log_file, tmp_path):
    with served.http("alice") as http:
        tried = http.post("/-/try", files={"cell": ("toy.csv", log_file.read_bytes())}).headers["location"]
        http.post(f"{tried}/estimates", data={"first": "alice/mine"})
        page = settled_page(http, f"{tried}/estimates").text
        table = pl.read_csv(http.get(f"{tried}/estimates/first").raise_for_status().content)
    assert page.count("<polyline") == 2 and "<td>wake</td>" in page
    assert table["soc"].to_numpy() == pytest.approx(
        socft.load(adapted).predict(log_file)["soc"].to_numpy(), abs=1e-3
    )


def test_in_a_browser_an_uploaded_script_never_runs(browser, served):
    with served.http("bob") as http:
        create(http, "scripted", private=False)
        commit(http, "bob/scripted", {"report.html": PAGE_WITH_SCRIPT, "README.md": PAGE_WITH_SCRIPT})
    browser.open("data:text/html," + PAGE_WITH_SCRIPT.decode(), "#ran")  # where nothing stops it, it runs
    browser.open(f"{served.url}/bob/scripted/report/main", "#body")
    assert browser.value("window.origin") == "null"
    browser.open(f"{served.url}/bob/scripted", ".socft-card")
    assert browser.value("document.scripts.length") == 0
