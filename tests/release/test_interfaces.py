"""Every command, flag, JSON key, Python name and route of the release is still there. More may be."""

from importlib import import_module

import pytest
from starlette.testclient import TestClient

import socft
from release import observing
from release.observing import EXAMPLES, RELEASE, keys
from support.hubs import Served, pointed_at

SURFACE = observing.recorded("surface")


def assert_takes_as_much(today, released, name):
    assert today["default"] == released["default"], name
    assert today.get("switch") == released.get("switch"), name
    assert today["required"] <= released["required"] and today["many"] >= released["many"], name


@pytest.fixture(scope="module")
def commands():
    return observing.commands()


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_a_command_keeps_its_arguments_flags_and_defaults(name, commands):
    today, released = commands[name], SURFACE["commands"][name]
    assert released["flags"].keys() - today["flags"].keys() == set()
    for flag, facts in released["flags"].items():
        assert_takes_as_much(today["flags"][flag], facts, flag)
    count = len(released["arguments"])
    for place, pair in enumerate(zip(today["arguments"][:count], released["arguments"], strict=True)):
        assert_takes_as_much(*pair, f"argument {place + 1}")
    added = [facts for flag, facts in today["flags"].items() if flag not in released["flags"]]
    assert not any(facts["required"] for facts in added + today["arguments"][count:])


@pytest.mark.parametrize("command", observing.LOCAL_JSON)
def test_json_keeps_its_keys(command, tmp_path):
    assert set(SURFACE["json"][command]) - keys(observing.local_json(command, tmp_path)) == set()


def test_json_of_the_hub_commands_keeps_its_keys(tmp_path):
    with Served(tmp_path, stand_in=True) as hub, pointed_at(hub.url, hub.tokens["alice"], tmp_path / "cache"):
        printed = observing.hub_json(tmp_path)
    for command, released in SURFACE["hub_json"].items():
        assert set(released) - keys(printed[command]) == set(), command


def test_the_evaluation_record_keeps_its_keys():
    assert set(SURFACE["record"]) - observing.record_keys() == set()


@pytest.mark.parametrize("package", SURFACE["names"])
def test_a_package_keeps_its_names(package):
    module = import_module(package)
    assert (
        set(SURFACE["names"][package]) - {name for name in module.__all__ if hasattr(module, name)} == set()
    )


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_a_call_keeps_its_keywords_order_and_defaults(name):
    today, released = observing.signature(observing.python_object(name)), SURFACE["signatures"][name]
    assert today["positional"][: len(released["positional"])] == released["positional"]
    assert today["open"] or set(released["keywords"]) <= set(today["keywords"])
    assert set(today["required"]) <= set(released["required"])
    for keyword in released["defaults"].keys() & set(today["keywords"]):
        assert today["defaults"][keyword] == released["defaults"][keyword], keyword


def test_adapt_takes_every_keyword_that_its_signature_does_not_show():
    model = socft.load("soh-base").adapt(
        logs=[EXAMPLES / "aged-a.csv", EXAMPLES / "aged-b.csv"],
        test=RELEASE / "charges.csv",
        capacity_Ah=None,
        initial_soc=None,
        checkups=None,
        options=socft.ReadOptions(),
        name="mine",
        chemistry="NMC",
        freeze="none",
        steps_factor=0.01,
        trials=0,
        compare=False,
        seed=3,
        device="cpu",
        scheduler=None,
    )
    record = model.evaluation
    assert (record.name, record.chemistry, record.seed, record.split.kind) == ("mine", "NMC", 3, "test logs")


def test_the_errors_keep_their_bases():
    for name in ("socft.LogError", "socft.ModelError", "socft_hub.HubError"):
        assert issubclass(observing.python_object(name), socft.SocftError), name
    assert issubclass(socft.RangeWarning, UserWarning)


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    return observing.format_1_app(tmp_path_factory.mktemp("release") / "hub")


def test_the_server_keeps_its_routes(app):
    assert set(SURFACE["routes"]) - observing.routes(app) == set()


def assert_holds(today, released, path):
    """`today` may have more keys, at any depth."""
    if isinstance(released, dict):
        assert released.keys() - today.keys() == set(), path
        for key, value in released.items():
            assert_holds(today[key], value, f"{path}.{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), path
        for pair in zip(today, released, strict=True):
            assert_holds(*pair, f"{path}[]")
    else:
        assert today == released, path


@pytest.mark.parametrize("url", SURFACE["store_answers"])
def test_a_format_1_store_gives_the_released_answers(url, app):
    answer = TestClient(app).get(url, headers={"Authorization": "Bearer a-token-for-this-test"})
    assert answer.status_code == 200
    assert_holds(answer.json(), SURFACE["store_answers"][url], url)
