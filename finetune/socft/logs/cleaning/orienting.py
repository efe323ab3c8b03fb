"""Making positive current charge: by a state column, the cycler's counts, or the voltage."""

from dataclasses import replace

import numpy as np

from socft.errors import LogError
from socft.logs import counter
from socft.logs.cleaning import faults, pack, sign, unsigned
from socft.logs.cleaning.signals import Signals
from socft.logs.formats.columns import Column
from socft.logs.formats.vocabulary import COUNTS
from socft.logs.run import Array

# The plain names promise a sign, so under them a load must also drift this far the other way.
_PROMISE_BROKEN_V = 0.1


def orient_current(signals: Signals) -> None:
    column, current_A = signals.columns["current"], signals["current"]
    state, one_sided = signals.get("state"), sign.one_sided(current_A)
    if state is not None and (signals.columns["state"].named_by_user or one_sided):
        _sign_by_state(signals, column, state)
        return
    signals.choices.pop("state", None)
    if one_sided and not column.sign and current_A.any() and _sign_each_load(signals, column):
        return
    positive = _convention(signals, column, state)
    if positive == "discharge":
        signals["current"] = -current_A
        signals.choices["current"] = replace(
            signals.choices["current"], unit="-" + signals.choices["current"].unit
        )
        if not column.sign:
            signals.notes.append(
                f"{'WARNING: d' if column.plain else 'D'}ischarge is positive in '{column.name}', so its "
                f"sign was turned round. To keep it, pass --column {_flag_name(signals)}=:+."
            )
    elif positive == "unknown" and not column.plain and current_A.any():
        signals.notes.append(
            f"Nothing shows the sign of '{column.name}', so positive is taken to charge. "
            f"If it discharges, pass --column {_flag_name(signals)}=:-."
        )


def _flag_name(signals: Signals) -> str:
    """A current that was worked out takes its sign from the column that it came from."""
    index = signals.columns["current"].index
    return next(
        (
            name
            for name in (*COUNTS, "power")
            if name in signals.columns and signals.columns[name].index == index
        ),
        "current",
    )


def _sign_by_state(signals: Signals, column: Column, state: Array) -> None:
    current_A, source = signals["current"] * (column.sign or 1), signals.columns["state"]
    ruled = state != 0 if source.named_by_user else state < 0
    signals["current"] = np.where(ruled, state * np.abs(current_A), current_A)
    if ((state < 0) & (current_A > 0)).any():
        signals.notes.append(f"'{column.name}' has no sign, so '{source.name}' gave it.")


def _convention(signals: Signals, column: Column, state: Array | None) -> sign.Convention:
    if column.sign:
        return "charge" if column.sign > 0 else "discharge"
    current_A = signals["current"]
    positive = sign.convention(signals["time"], signals["voltage"], current_A, _demands(signals))
    if positive == "discharge" and column.plain and faults.starts_sound(signals):
        return "charge"  # turning it all round would spoil the part that is right
    agreement = 0.0
    if positive == "unknown" and state is not None:
        agreement = float(state @ current_A)
    elif positive == "unknown" and "soc" in signals and not column.plain:
        steps = np.nan_to_num(np.diff(signals["soc"]))
        agreement = float(np.where(np.abs(steps) < 0.03, steps, 0) @ current_A[1:])
    return positive if not agreement else "charge" if agreement > 0 else "discharge"


def _demands(signals: Signals) -> sign.Demands:
    if not signals.columns["current"].plain:
        return sign.UNPROMISED
    return sign.PROMISED_IN_THE_FIELD if signals.options.causal else sign.PROMISED


def _count_directions(signals: Signals) -> Array | None:
    if "charged" not in signals or "discharged" not in signals:
        return None
    return np.sign(
        counter.steps_of_one_way(signals["charged"]) - counter.steps_of_one_way(signals["discharged"])
    )


def _signs_by_counts(signals: Signals) -> Array | None:
    """Where both of the cycler's counts grow under a current that is never negative."""
    current_A, directions = signals["current"], _count_directions(signals)
    if directions is None:
        return None
    loaded = directions[current_A > 0.01 * current_A.max()]
    if min((loaded < 0).sum(), (loaded > 0).sum()) <= 2:
        return None
    # The first row of a step has counted nothing yet, so it takes the direction of the next.
    backwards = np.where(directions == 0, np.nan, directions)[::-1]
    return counter.held(backwards, directions[directions != 0][-1])[::-1]


def _signs_by_voltage(signals: Signals, column: Column) -> Array | None:
    if column.plain and signals.options.causal:
        return None  # a sensor's offset can make any slow current one-sided
    time_s, current_A = signals["time"], signals["current"]
    voltage_V = signals["voltage"] / pack.cells_left(signals["voltage"])
    loads = unsigned.loads_of(time_s, voltage_V, current_A)
    both_ways = loads.go_both_ways(_PROMISE_BROKEN_V if column.plain else 0.0)
    signs = loads.signs() if both_ways else None
    signed_A = current_A if signs is None else current_A * signs
    if (both_ways and loads.in_doubt) or (
        (both_ways or not column.plain) and unsigned.contradicted(time_s, voltage_V, signed_A)
    ):
        raise LogError(
            f"{signals.file}: '{column.name}' is never negative, yet within one load the voltage shows both "
            "charge and discharge. Name the column that tells them apart with --column state=NAME, or export "
            f"a signed current. If it does only discharge, pass --column {_flag_name(signals)}=:-."
        )
    if both_ways and signals.options.causal:
        raise LogError(
            f"{signals.file}: '{column.name}' has no sign, and only later rows show which loads charge. "
            "Write a signed copy with 'socft inspect LOG --bdf signed.csv', and predict from that."
        )
    return signs


def _sign_each_load(signals: Signals, column: Column) -> bool:
    """Whether the current turned out to have no sign, in which case it now has one."""
    signs, source, doubt = _signs_by_counts(signals), "the charge and discharge counts", ""
    if signs is None:
        signs, source, doubt = _signs_by_voltage(signals, column), "the voltage", "WARNING: "
    if signs is None:
        return False
    signals["current"] = signals["current"] * signs
    signals.choices["current"] = replace(
        signals.choices["current"], unit="±" + signals.choices["current"].unit
    )
    signals.notes.append(f"{doubt}'{column.name}' has no sign, so each load took its sign from {source}.")
    return True
