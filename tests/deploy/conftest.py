import shutil

import pytest

import socft
from release.observing import RELEASE
from socft.deploy.c.package import to_c
from support.exported import untrained


class OnDemand(dict):
    def __init__(self, make):
        self.make = make

    def __missing__(self, name):
        return self.setdefault(name, self.make(name))


@pytest.fixture(scope="session")
def soc_model():
    return socft.load("soc-virtual")


@pytest.fixture(scope="session")
def stored_model():
    """An `observer`, which reports nothing itself."""
    return socft.load(RELEASE / "observer")


@pytest.fixture(scope="session")
def small_fnn():
    return untrained("fnn-small")


@pytest.fixture(scope="session", params=["current", "power"])
def voltage_model(request):
    return untrained("voltage-gru", inputs=request.param)


@pytest.fixture(scope="session")
def models(soc_model, small_fnn, stored_model):
    made = {"soc": soc_model, "fnn": small_fnn, "stored": stored_model}
    return OnDemand(
        lambda name: made.get(name) or socft.load({"soh": "soh-virtual"}.get(name, "voltage-base"))
    )


@pytest.fixture(scope="session")
def packages(models):
    return OnDemand(lambda name: to_c(models[name], name))


@pytest.fixture(scope="session")
def folders(tmp_path_factory):
    """One for each package, so that each is compiled once."""
    if not shutil.which("gcc"):
        pytest.skip("needs gcc")
    return OnDemand(tmp_path_factory.mktemp)
