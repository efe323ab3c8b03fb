from dataclasses import replace

import numpy as np
import pytest
import torch

import socft
from socft.learning.fitting import Settings, adapt_network
from socft.logs.run import Run
from socft.physics.cells.ageing import CellType, Wear, aged_fleet
from socft.physics.cells.charging import Protocol
from socft.soh.charges import steady_part
from socft.soh.networks.sampling import families
from socft.soh.sweeps import Ladder, between_charges, charges_in, sweep_of

KIND = CellType.random("NMC", np.random.default_rng(3))
WHOLE = Protocol(last_c_rate=0.05)
STEPPED = replace(WHOLE, steps=((0.35, 0.7), (0.6, 0.5)))
WORN = Wear(lithium=0.88, positive=0.94, resistance=1.5, blur=0.3)


def charge(protocol, wear=Wear(), c_rate=0.8):  # noqa: B008
    nominal, (empty, full) = np.ptp(KIND.limits(Wear(), 0.5)), KIND.limits(wear, 0.5)
    place, volts = KIND.voltage_V(wear, c_rate)
    signals = protocol.signals((place - empty) / nominal, KIND.voltage_V(wear, 0)[1], volts, c_rate, 4.2)
    return Run("charge", *signals, 25 + 0 * signals[0], 1.0, cell="a", soh=(full - empty) / nominal)


def joined(*parts):
    """Each part is a run, or rows of (seconds since the last, volts, amperes)."""
    rows = [
        np.c_[np.r_[20, np.diff(part.time_s)], part.voltage_V, part.current_A]
        if isinstance(part, Run)
        else part
        for part in parts
    ]
    step_s, voltage_V, current_A = np.concatenate(rows).T
    return Run("life", np.cumsum(step_s), voltage_V, current_A, 25 + 0 * step_s, 1.0)


def paused(run, seconds):
    first, second = run.rows(slice(60)), run.rows(slice(60, None))
    return joined(first, [(seconds / 2, first.voltage_V[-1] - 0.05, 0)] * 3, second)


DISCHARGE = [(60, 3.8, -1), (60, 3.5, -1)]
LIFE = joined(
    charge(WHOLE),
    DISCHARGE,
    charge(replace(STEPPED, rests=False), WORN),
    DISCHARGE,
    paused(charge(Protocol(start=0.2, stop=0.7), WORN), 100),
    [(5000, 3.6, 0)],
    charge(Protocol(start=0.3, stop=0.8, rests=False)),
)


@pytest.fixture(scope="module")
def network():
    return adapt_network(socft.load("soh-base").network, [charge(WHOLE)], Settings(), 0).network


def test_steps_and_a_tail_join_into_the_curve_of_one_current():
    whole, stepped = sweep_of(charge(WHOLE)), sweep_of(charge(STEPPED))
    ladder = Ladder.fit([whole, whole, stepped], 64)
    usual, read = ladder.read([whole, stepped]).charge
    assert ladder.voltage_V[-1] > 4.23
    assert np.isfinite(read).mean() > 0.9
    assert np.nanmax(np.abs(read - usual)) < 0.06


@pytest.mark.parametrize(("seconds", "charges"), [(100, 1), (400, 2)])
def test_only_a_long_pause_splits_a_charge(seconds, charges):
    assert len(list(charges_in(paused(charge(WHOLE), seconds)))) == charges


def test_a_rest_counts_only_if_nothing_was_lost_between_it_and_the_charge():
    part = charge(Protocol(start=0.2, stop=0.7, rests=False))
    rest = [(10, 3.7, 0), (400, 3.7, 0)]
    assert list(sweep_of(joined(rest, part, rest)).rests[:2]) == [3.7, 3.7]
    assert sweep_of(joined(part, [(5000, 3.7, 0)], rest)).rests[1] == 0


def test_steps_and_tails_lower_the_error_and_rests_are_read():
    base, errors = socft.load("soh-base").network, {"rests": [], "steps or a tail": []}
    for own, *others in families(aged_fleet(range(60), seed=1003, cells=2, checkups=8, varied=True)):
        network = adapt_network(base, own[:2], Settings(), 0).network
        for run in (run for life in others for run in life if run.charged_Ah()[-1] < 0.75 * run.soh):
            bare = run.rows(np.isin(run.voltage_V, sweep_of(run).voltage_V))
            step = steady_part(run)
            pairs = {"rests": (run, bare), "steps or a tail": (bare, step)}
            for name, pair in pairs.items():
                if len(pair[0]) > len(pair[1]) > 1:
                    errors[name].append([abs(network.estimate(each).value[0] - run.soh) for each in pair])
    (with_rests, without_rests), (whole, one_step) = (np.mean(found, axis=0) for found in errors.values())
    assert whole < 0.95 * one_step
    assert with_rests != without_rests and with_rests < 1.05 * without_rests


def test_the_stream_reads_each_charge_of_a_log_as_it_is_read_alone(network):
    state, streamed = torch.zeros(1, network.state_size), []
    rows = torch.tensor(
        np.c_[LIFE.step_s, LIFE.voltage_V, LIFE.c_rate, LIFE.temperature_C], dtype=torch.float32
    )
    with torch.no_grad():
        for row in rows[:, None]:
            value, _, state = network.step(state, row[:, 0], row[:, 1:])
            streamed.append(value.item())
    charges = [each for _, each in charges_in(LIFE)]
    ends = np.searchsorted(LIFE.time_s, [each.time_s[-1] for each in charges])
    assert len(charges) == 4
    assert np.array(streamed)[ends] == pytest.approx(
        [network.estimate(each).value[0] for each in charges], abs=2e-4
    )


def test_a_log_cut_between_charges_gives_the_same_charges():
    def read(*runs):
        return [sweep_of(each).rests.tolist() for run in runs for _, each in charges_in(run)]

    cuts = between_charges(LIFE)
    assert len(cuts)
    for cut in cuts:
        np.testing.assert_allclose(read(LIFE.rows(slice(cut)), LIFE.rows(slice(cut, None))), read(LIFE))
