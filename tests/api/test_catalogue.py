"""The shipped models of real cells."""

import re

import pytest

import socft
import socft_hub
from socft.api.pretraining.catalogue import models_named, split_of
from socft_cards.comparison import headline

MODELS = models_named("catalogue")


def test_every_entry_is_shipped_and_every_shipped_cell_has_an_entry():
    cells = {name for name in socft_hub.shipped_names() if socft.load(name).config.capacity_Ah}
    assert cells == set(MODELS)


@pytest.mark.parametrize("name", MODELS)
def test_a_card_gives_the_cell_and_an_error_on_runs_that_it_never_saw(name):
    record, (_, entry) = socft.load(name).evaluation, MODELS[name]
    (fold,) = record.split.folds
    assert (record.maker, record.chemistry) == (entry.maker, entry.chemistry)
    assert headline(record) and fold.test and not set(fold.test) & set(fold.train)
    assert all(re.fullmatch(entry.test, run) for run in fold.test)


def test_the_base_is_not_trained_on_the_catalogues_test_runs(shared_data):
    from socft.api.pretraining.measured import measured
    from socft.api.pretraining.sources import Context

    _, entry = MODELS["soc-tue-12ah"]
    source = measured(
        Context(0, data=shared_data), [entry.folder], held_out_share=0, as_in_the_catalogue=True
    )
    tested = {run.name for run in split_of("soc", entry, shared_data / "soc" / entry.folder).test.runs}
    assert tested == {run.name for run in source.held_out()}
    assert not tested & {run.name for run in source.training()}
