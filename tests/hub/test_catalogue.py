"""The catalogue and a model's page."""

import hashlib
import re

import pytest

from socft_cards.files import dump_evaluation
from socft_cards.record import AdaptedError, Parent
from support import records
from support.hubs import publish


def soc(**changes):
    return records.adapted_soc(rows=5, **changes)


def ship(hub, name, **errors_by_cell):
    rows = [AdaptedError(test="One run", cell=cell, mae=mae) for cell, mae in errors_by_cell.items()]
    record = dump_evaluation(soc(capacity_Ah=None, after_adapting=rows)).encode()
    repo, _ = hub.store.create("model", "socft", name, private=False)
    hub.store.publish(repo, {"evaluation.json": record, "model.safetensors": name.encode()}, "Ship", "socft")


def tiles(client, **query):
    return re.findall(r'class="tile" href="/\w+/(.+?)"', client.get("/", params=query).text)


@pytest.fixture
def stocked(hub):
    cells = {
        "pouch": soc(maker="Ærø Cells", capacity_Ah=58),
        "blade": soc(chemistry="LFP", maker="Acme", capacity_Ah=280, name="Ячейка-soc"),
        "both": records.voltage_baseline(),
        "secret": soc(chemistry="LTO", maker="Unheard-of"),
    }
    for name, evaluation in cells.items():
        publish(hub.alice, f"alice/{name}", evaluation, private=name == "secret")
    return hub


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ({"task": "soc"}, ["blade", "pouch"]),
        ({"chemistry": "lfp"}, ["blade", "both"]),
        ({"task": "soc", "chemistry": "nmc"}, ["pouch"]),
        ({"maker": "acme"}, ["blade"]),
        ({"least_Ah": 50, "most_Ah": 60}, ["pouch"]),
        ({"least_Ah": 100, "most_Ah": "", "maker": ""}, ["blade"]),
        ({"search": "POU"}, ["pouch"]),
        ({"search": "ærø"}, ["pouch"]),
        ({"search": "ЯЧЕЙКА"}, ["blade"]),
        ({"search": "unheard"}, []),
    ],
)
def test_models_are_found_by_task_chemistry_maker_capacity_and_name(stocked, query, found):
    assert sorted(tiles(stocked.nobody, **query)) == found


def test_the_filters_offer_only_what_the_viewer_can_see(stocked):
    offered = [
        set(re.findall(r'<option value="(.+?)"', c.get("/").text)) for c in (stocked.bob, stocked.alice)
    ]
    assert {"nmc", "lfp", "Acme"} <= offered[0] and offered[1] - offered[0] == {"lto", "Unheard-of"}


def test_the_recommended_base_leads_and_no_tile_shows_an_error(hub):
    for name in ("soc-base", "soc-a-paper"):
        ship(hub, name)
    publish(hub.alice, "alice/real-cell", soc(), private=False)
    publish(hub.bob, "bob/own", soc())
    assert tiles(hub.bob) == ["soc-base", "own", "real-cell", "soc-a-paper"]
    assert "1.12" in hub.bob.get("/bob/own").text and "1.12" not in hub.bob.get("/").text


def test_a_long_shelf_goes_on_in_pages(stocked, monkeypatch):
    monkeypatch.setattr("socft_hub.server.routes.catalogue.PAGE", 1)
    (more,) = re.findall(r'href="(/\?.*?shelf=cells.*?)">More', stocked.nobody.get("/?task=soc").text)
    assert "/alice/pouch" in stocked.nobody.get(more.replace("&amp;", "&")).text
    assert tiles(stocked.nobody, task="soc") == ["blade"]


def test_baselines_stand_side_by_side_only_on_the_cells_that_all_were_tested_on(hub):
    ship(hub, "soc-base", a=1, b=2, c=90)
    ship(hub, "soc-other", a=3, b=4)
    claim = [AdaptedError(test="One run", cell="a", mae=0.01)]
    publish(hub.alice, "alice/boast", soc(after_adapting=claim), private=False)
    for path in ("/", "/socft/soc-other"):
        means = re.findall(r'>([\w-]+)</a></td><td class="number">(.+?)<', hub.nobody.get(path).text)
        assert means == [("soc-base", "1.50"), ("soc-other", "3.50")]


def test_a_models_page_has_its_card_its_plots_and_the_command_to_pull_it(hub):
    publish(hub.alice, "alice/pouch", soc(), private=False, files={"plots/comparison.png": b"a picture"})
    page = hub.nobody.get("/alice/pouch").text
    assert "socft pull alice/pouch<" in page and soc().reductions[0].sentence in page
    (plot,) = re.findall(r'<figure><img src="(.+?)"', page)
    assert hub.nobody.get(plot).content == b"a picture"


def test_a_models_page_leads_to_its_parent_and_to_all_the_children_that_the_viewer_can_see(hub):
    ship(hub, "soc-base")
    parent = Parent(name="soc-base", weights_sha256=hashlib.sha256(b"soc-base").hexdigest())
    for number in range(10):
        publish(hub.alice, f"alice/child-{number}", soc(parent=parent), private=number == 9)
    assert 'href="/socft/soc-base/commit/' in hub.bob.get("/alice/child-0").text
    page = hub.bob.get("/socft/soc-base").text
    assert "alice/child-8" in page and "child-9" not in page and "/?parent=socft%2Fsoc-base" in page
    assert tiles(hub.bob, parent="socft/soc-base") == [f"child-{number}" for number in range(9)]
