"""Trying models on an uploaded log, with a stand-in for the `socft` command."""

import io
import json
import re
import zipfile

import psutil
import pytest

from socft_hub.names import name_after
from socft_hub.server.trying import desk
from socft_hub.server.trying.chart import charts, read_estimate
from support import records
from support.hubs import are_gone, ended, eventually, publish, settled_page, submit, upload


@pytest.fixture
def hub(hub):
    for name in ("one", "two"):
        publish(hub.alice, f"alice/{name}", records.adapted_soc(rows=5), weights=name.encode())
    publish(hub.bob, "bob/voltage", records.voltage_baseline(), private=False)
    return hub


def logs_in(hub):
    return list(hub.store.folder.rglob("*.csv"))


def arguments_of(hub, job):
    return hub.alice.get(f"/{ended(hub.alice, job)['repo']}/resolve/main/config.json").json()["arguments"]


def test_a_correction_is_read_again_and_voids_what_was_found_before(hub):
    tried = upload(hub.alice)
    hub.alice.post(f"{tried}/ranking")
    ranked = re.findall(r'<td><a href="/(.+?)"', settled_page(hub.alice, f"{tried}/ranking").text)
    assert sorted(ranked) == ["alice/one", "alice/two"]
    hub.alice.post(tried, data={"column_current": "I:-mA", "capacity": "3", "series": "", "task": "soc"})
    page = settled_page(hub.alice, tried).text
    assert "--column=current=I:-mA --capacity=3.0" in page and 'value="I:-mA"' in page
    assert "alice/one" not in hub.alice.get(f"{tried}/ranking").text


def test_two_models_are_drawn_together_and_told_the_capacity_but_not_the_answer(hub):
    tried = upload(hub.alice, initial_soc="0.9")
    hub.alice.post(f"{tried}/estimates", data={"first": "alice/one", "second": "alice/two"})
    page = settled_page(hub.alice, f"{tried}/estimates").text
    assert set(re.findall(r'<polygon class="(\w+)"', page)) == {"first", "second"}
    table = hub.alice.get(f"{tried}/estimates/second").text
    assert "--capacity=2.5" in table and "initial-soc" not in table
    assert hub.alice.post(f"{tried}/estimates", data={"first": "bob/voltage"}).status_code == 400


def test_an_adaptation_takes_the_tried_logs_with_test_logs_and_the_pack_options(hub):
    tried = upload(hub.alice, series="6", column_time="t:min")
    address = f"/adapt?logs={tried.rpartition('/')[2]}"
    typed = dict(re.findall(r'<input name="(\w+)" value="([^"]+)"', hub.alice.get(address).text))
    page = hub.alice.post(address, data=typed | {"parallel": "2"}, files={"test": ("cold.csv", b"{}")})
    assert arguments_of(hub, {"id": page.url.path.rpartition("/")[2]})[1:-1] == [
        *("--cell=cell/cell.csv", "--test=test/cold.csv", "--column=time=t:min", "--series=6", "--parallel=2")
    ]
    assert "have been deleted" not in hub.alice.get(page.url).text
    hub.alice.post(f"{tried}/delete")
    eventually(lambda: not logs_in(hub))
    assert "have been deleted" in hub.alice.get(page.url).text


def test_a_refused_form_keeps_what_was_typed(hub):
    page = hub.alice.post(
        "/adapt", data={"base": "alice/typo", "chemistry": "LFP"}, files={"cell": ("a.csv", b"")}
    )
    assert page.status_code == 404 and 'value="LFP"' in page.text


def test_an_export_is_one_file_or_an_archive(hub):
    def exported(form):
        path = hub.alice.post("/-/exports", data={"model": "alice/two", "format": form}).url.path
        settled_page(hub.alice, path)
        return hub.alice.get(f"{path}/file")

    assert zipfile.ZipFile(io.BytesIO(exported("c").content)).namelist() == ["model.c", "model.h"]
    unit = exported("fmu")
    assert unit.content == b"two" and unit.headers["content-disposition"].endswith("model.fmu")


@pytest.mark.parametrize("ending", ["an hour", "a stop", "a restart"])
def test_logs_and_estimates_are_deleted_after(hub, ending, tmp_path):
    tried = upload(hub.alice)
    hub.alice.post(f"{tried}/estimates", data={"first": "alice/one"})
    settled_page(hub.alice, f"{tried}/estimates")
    hub.store.back_up(tmp_path / "copy")
    hub.app.state.desk.sweep(desk.KEPT_S)
    assert len(logs_in(hub)) == 2 and not list((tmp_path / "copy").rglob("*.csv"))
    hub.app.state.desk.uploads_of("alice")[0].used_at -= desk.KEPT_S
    endings = {"an hour": lambda: hub.app.state.desk.sweep(desk.KEPT_S), "a stop": hub.app.state.desk.stop}
    endings.get(ending, hub.store.recover)()
    assert not logs_in(hub)


def test_deleting_an_upload_ends_its_processes(hub):
    tried = hub.alice.post("/-/try", files={"cell": ("cell.csv", json.dumps({"seconds": 100}))}).url.path
    errand = hub.app.state.desk.uploads_of("alice")[0].errands["reading"]
    pids = eventually(lambda: re.findall(r"Processes (\d+) (\d+)", errand.output))[0]
    processes = [psutil.Process(int(pid)) for pid in pids]
    hub.alice.post(f"{tried}/delete")
    eventually(lambda: are_gone(processes) and not logs_in(hub), seconds=20)
    assert hub.alice.get(tried).status_code == 404


@pytest.mark.parametrize(
    ("settings", "plan", "message"),
    [
        ({"job_minutes": 0.005}, {"seconds": 100}, "time limit"),
        ({"job_memory_GB": 0.05}, {"allocate_MB": 80, "seconds": 100}, "memory limit"),
    ],
)
def test_the_jobs_limits_hold(make_hub, settings, plan, message):
    hub = make_hub(**settings)
    assert message in hub.alice.get(upload(hub.alice, plan)).text


def test_the_size_and_the_number_of_uploads_are_limited(make_hub, monkeypatch):
    def status(client, content):
        return client.post("/-/try", files={"cell": ("cell.csv", content)}).status_code

    monkeypatch.setattr(desk, "MOST_UPLOADS", 1)
    hub, slow = make_hub(upload_MB=1, queue_length=1), json.dumps({"seconds": 100})
    assert [status(hub.alice, content) for content in (bytes(1_100_000), slow, slow)] == [413, 200, 409]
    assert status(hub.bob, slow) == 429


@pytest.mark.parametrize(
    ("log", "name", "repo"),
    [
        ("电池甲.csv", "电池甲-soc", "DianChiJia-soc"),
        ("बैटरी.csv", "बैटरी-soc", "baitri-soc"),
        ("Zelle Gro\u0308ße.csv", "Zelle_Größe-soc", "Zelle_Grosse-soc"),
        ("+.csv", "cell-soc", "cell-soc"),
    ],
)
def test_a_name_in_any_script_is_the_models_and_gives_a_repo_that_any_client_can_pull(hub, log, name, repo):
    job = submit(hub.alice, name=log).json()
    assert job["repo"] == f"alice/{repo}" and arguments_of(hub, job)[-1] == f"--out=out/{name}"
    assert name_after(log.replace(" ", "_"), "soc") == name


def test_a_chart_places_an_estimate_on_round_axes_and_skips_rows_with_none():
    table = b"time_s,soc,soc_low,soc_high\n100,1,0.98,1\n400,,,\n500,NaN,NaN,NaN\n3700,0.25,0.2,0.3\n"
    estimate, width = charts([read_estimate(table, "soc")], "soc")
    assert (estimate.x_ticks[-1], estimate.y_ticks) == ("60", ["100", "80", "60", "40", "20"])
    assert estimate.lines == ["0,0 0,0 1000,938"] and width.y_ticks[0] == "5"
    assert read_estimate(b"log,rows\na,1\n", "soc") is None
