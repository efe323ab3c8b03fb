import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from socft.learning.evaluation.reduction import crossing, data_reduction
from socft.registry import task_named
from socft_cards.record import Curve, CurvePoint

HOURS = (0.1, 1.0, 10.0)


def reduction(transfer, scratch):
    """Each argument has an error, or a list of them over repeats, for each of HOURS."""
    curves = [
        Curve(
            method=method,
            points=[
                CurvePoint(amount=hours, mae=np.atleast_1d(mae).tolist())
                for hours, mae in zip(HOURS, errors, strict=True)
            ],
        )
        for method, errors in (("adapted", transfer), ("scratch", scratch))
    ]
    return data_reduction(curves, task_named("soc"))


def test_power_laws_a_known_factor_apart_give_that_factor():
    found = reduction([(5 * hours) ** -0.5 for hours in HOURS], [hours**-0.5 for hours in HOURS])
    assert found.factor == pytest.approx(5)
    assert not found.is_lower_bound
    assert found.sentence.startswith("Transfer needed 5 times less data: with 2 hours it matched")


def test_curves_that_never_cross_give_a_bound_and_no_extrapolation():
    found = reduction([1.0, 0.9, 0.8], [9.0, 5.0, 3.0])
    assert (found.factor, found.is_lower_bound) == (100, True)
    assert "at least 100 times less data: with 6 minutes, the least tried" in found.sentence


def test_when_scratch_wins_the_sentence_says_that_nothing_was_saved():
    found = reduction([5.0, 3.0, 2.0], [9.0, 5.0, 1.5])
    assert found.factor is None
    assert found.sentence.startswith("Transfer saved no data")


def test_one_lucky_point_is_not_a_saving():
    assert reduction([1.0, 4.0, 1.0], [9.0, 5.0, 2.0]).factor == pytest.approx(10**0.5, abs=0.01)


def test_scratch_is_credited_with_its_best_point_even_if_more_data_did_worse():
    assert reduction([1.0, 0.9, 0.8], [9.0, 2.0, 3.0]).factor == 10


def test_scratch_at_its_best_with_the_least_data_shows_no_saving():
    found = reduction([1.0, 0.9, 0.8], [2.0, 3.0, 3.0])
    assert (found.factor, found.is_lower_bound) == (None, False)
    assert "no saving" in found.sentence


def test_the_spread_includes_a_repeat_that_saved_nothing():
    found = reduction([[1, 5], [1, 4], [1, 3]], [[9, 9], [5, 5], [4, 2]])
    assert found.factor_range == (1, 100)
    assert "from no saving to at least 100 over 2 repeats" in found.sentence


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.lists(st.floats(0, 50), min_size=6, max_size=6))
def test_a_factor_never_exceeds_the_measured_span(errors):
    factor = crossing(np.array(HOURS), np.array(errors[:3]), np.array(errors[3:])).factor
    assert factor is None or 1 < factor <= 100 + 1e-9
