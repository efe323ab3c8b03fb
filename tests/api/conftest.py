from functools import partial

import pytest

import socft
import socft_cards
from socft.soc.task import StateOfCharge
from support.toy import QUICK, toy_base, toy_log


@pytest.fixture(scope="module", autouse=True)
def cheap_surroundings():
    """Plots and Kalman filters take seconds each, and have tests of their own."""
    coulomb = StateOfCharge().controls()["coulomb"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socft_cards, "write_card", partial(socft_cards.write_card, plots=False))
        patch.setattr(StateOfCharge, "controls", lambda self: {"coulomb": coulomb})
        yield


@pytest.fixture(scope="module")
def logs(tmp_path_factory):
    """A file for each temperature."""
    folder = tmp_path_factory.mktemp("logs")
    paths = {at_C: folder / f"{at_C}C.csv" for at_C in (0, 10, 25, 40)}
    for at_C, path in paths.items():
        toy_log(at_C, seed=at_C).write_csv(path)
    return paths


@pytest.fixture(scope="module")
def three(logs):
    return [logs[0], logs[25], logs[40]]


@pytest.fixture(scope="module")
def base_folder(tmp_path_factory, cheap_surroundings):
    return toy_base("fnn-small").save(tmp_path_factory.mktemp("models") / "toy-base")


@pytest.fixture(scope="module")
def base(base_folder):
    return socft.load(base_folder)


@pytest.fixture(scope="module")
def adapted(base, three):
    return base.adapt(three, compare=False, steps_factor=QUICK)
