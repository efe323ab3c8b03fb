"""What the default model adds to an estimate, in each form that it runs in."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import socft
from socft import LogError, ModelError
from socft.deploy.c import compilers
from socft.deploy.c.emulator import step_through
from socft.deploy.pack import Pack
from socft.deploy.runtime import runtime_of
from support.exported import AGREEMENT, cycling, samples_of, table_of
from support.strings import pack_samples, toy_string
from support.toy import CAPACITY_AH, run_socft

RUN = cycling(900, step_s=2.0).rows(slice(300, None))
BLIND = slice(200, 500)


def predicted(model, run=RUN, **choices):
    return model.predict(table_of(run), capacity_Ah=CAPACITY_AH, **choices)


def without_voltage(run):
    voltage_V = run.voltage_V.copy()
    voltage_V[BLIND] = np.nan
    return replace(run, voltage_V=voltage_V)


def test_counting_goes_on_without_a_voltage_in_every_form(soc_model, packages, folders):
    run, stream = without_voltage(RUN), soc_model.stream(capacity_Ah=CAPACITY_AH)
    answer = predicted(soc_model, run)
    assert (answer["status"] == "no_voltage").arg_true().to_list() == list(range(len(run)))[BLIND]
    assert np.ptp(answer["soc"][BLIND].to_numpy()) == pytest.approx(np.ptp(run.soc[BLIND]), rel=0.15)
    streamed = [stream.step(*sample) for sample in samples_of(run)]
    samples = [run.step_s, run.voltage_V, run.current_A, run.temperature_C]
    c = step_through(packages["soc"], folders["soc"], samples, CAPACITY_AH, on_board=False).answers
    expected = answer.select(pl.exclude("time_s").to_physical()).to_numpy()
    for given in ([(*each, each.status, each.capacity_Ah) for each in streamed], c.T):
        np.testing.assert_allclose(given, expected, atol=AGREEMENT, rtol=1e-4)


def test_a_stored_model_holds_its_answer_without_a_voltage_and_says_so(stored_model):
    answer = predicted(stored_model, without_voltage(RUN))[BLIND]
    assert answer.select("status", "capacity_Ah").unique().rows() == [("skipped", CAPACITY_AH)]
    assert answer["soc"].n_unique() == 1
    stream = stored_model.stream()
    faults = [(0, np.nan, 0), (1, 3.8, 0), (2, 3.8, np.nan), (1, 3.8, 0)]
    codes = [stream.step(*sample, 25).status for sample in faults]
    assert [stream.statuses[code] for code in codes] == ["no_voltage", "ok", "no_current", "skipped"]


def test_a_known_soc_is_taken_alike_by_predict_the_stream_and_c(soc_model, packages, folders):
    cold = predicted(soc_model)[0]
    known = cold["soc"].item() - 0.02
    seeded, stream = predicted(soc_model, initial_soc=known), soc_model.stream(2, capacity_Ah=CAPACITY_AH)
    assert seeded["soc"][0] == pytest.approx(known, abs=0.005)
    stream.seed([known, np.nan])
    np.testing.assert_allclose(
        stream.step(*samples_of(RUN)[0]).value, [seeded["soc"][0], cold["soc"][0]], atol=1e-5
    )
    folder = folders["soc"]
    (folder / "seeded.c").write_text(f"""
        #include <stdio.h>
        #include "soc.h"
        int main(void) {{
            static soc_cell cell;
            soc_estimate estimate;
            if (soc_seed(&cell, 80, 0.005f) || soc_seed(&cell, 0.8f, 0)) return 1;
            if (!soc_seed(&cell, {known}, 0.005f)) return 1;
            soc_step(&cell, 0, {", ".join(map(str, samples_of(RUN)[0][1:]))}, {CAPACITY_AH}, &estimate);
            printf("%f", estimate.value);
        }}""")
    objects = compilers.host_library(packages["soc"], folder)
    compilers.run_tool(folder, "gcc", "seeded.c", *objects, "-lm", "-o", "seeded")
    assert float(compilers.run_tool(folder, folder / "seeded")) == pytest.approx(
        seeded["soc"][0], abs=AGREEMENT
    )


def test_a_seed_that_cannot_be_taken_is_refused(soc_model, stored_model, tmp_path, capsys):
    with pytest.raises(LogError, match="fraction"):
        soc_model.stream(capacity_Ah=2).seed(80)
    with pytest.raises(ModelError, match="cannot be told"):
        stored_model.stream().seed(0.8)
    assert (
        run_socft("predict", "soc-virtual", "a.csv", "--capacity", 2, "--initial-soc", 80, "--out", tmp_path)
        == 1
    )
    assert "0.8 for 80 %" in capsys.readouterr().err


def test_a_seeded_pack_shows_its_seed_while_its_cells_wait(soc_model):
    log, soc = toy_string(rows=20, step_s=1.0)
    stream = soc_model.stream(4, capacity_Ah=CAPACITY_AH, pack=True)
    stream.seed(soc[0])
    answer = stream.step(0, *(signal[0] for signal in pack_samples(log)[1:]))
    np.testing.assert_allclose(answer.cells.value[1:], soc[0, 1:], atol=1e-6)
    assert answer.weakest_cell == 2 and stream.statuses[answer.status] == "starting"


def test_the_cells_of_a_pack_are_moved_to_one_offset_of_the_current(soc_model):
    samples = pack_samples(toy_string((0.0, 0.3, 0.1), rows=200)[0])
    samples[2] = samples[2] + 0.03 * CAPACITY_AH
    pack = Pack(runtime_of(soc_model), 3)
    shared = pack.advance(samples, CAPACITY_AH).cells
    row = np.flatnonzero((shared.status == 0).all(axis=1))[-1]
    own = Pack(runtime_of(soc_model), 3)
    own.advance([signal[: row + 1] for signal in samples], CAPACITY_AH)
    offset_C, moved = shared.offset_C[row], shared.value[row] - own.state[:, 2]
    np.testing.assert_allclose(
        moved, shared.soc_per_offset[row] * (np.median(offset_C) - offset_C), atol=1e-5
    )
    assert np.abs(moved).max() > 1e-4


def test_an_soh_scales_the_capacity_that_is_learned(soc_model):
    capacity_Ah = predicted(soc_model, soh=0.8)["capacity_Ah"]
    assert capacity_Ah[0] == pytest.approx(0.8 * CAPACITY_AH, rel=0.03) and capacity_Ah.n_unique() > 1


@pytest.mark.parametrize("is_pack", [False, True])
def test_fade_that_an_soh_model_reports_is_not_counted_twice(soc_model, monkeypatch, is_pack):
    log = toy_string((0.0, 0.01))[0] if is_pack else table_of(cycling(360, 10.0))
    monkeypatch.setattr("socft.api.charges.known_soh", lambda *_: np.repeat([1.0, 0.8], [250, 110]))
    answer = soc_model.predict(log, capacity_Ah=CAPACITY_AH / 0.8, soh=socft.load("soh-virtual"))
    # From the jump on, it is as if the log began there, with the aged capacity and the SOC reached.
    fresh = soc_model.predict(log[250:], capacity_Ah=CAPACITY_AH, initial_soc=answer["soc"][249])
    assert answer["capacity_Ah"][250] == pytest.approx(fresh["capacity_Ah"][0], rel=0.15 if is_pack else 0.01)
    assert answer["status"][250] == fresh["status"][0]
