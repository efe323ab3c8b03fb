"""Making positive current charge: by a state column, the cycler's counts, or the voltage."""

import numpy as np

from socft.errors import LogError
from socft.logs import counter
from socft.logs.cleaning import faults, sign
from socft.logs.cleaning.signals import Signals
from socft.logs.formats.columns import Column
from socft.logs.log import Choice
from socft.logs.run import Array


def orient_current(signals: Signals) -> None:
    column, current_A = signals.columns["current"], signals["current"]
    state = signals.get("state")
    if state is not None and (signals.columns["state"].named_by_user or sign.one_sided(current_A)):
        current_A = current_A * (column.sign or 1)
        ruled = state != 0 if signals.columns["state"].named_by_user else state < 0
        signals["current"] = np.where(ruled, state * np.abs(current_A), current_A)
        if ((state < 0) & (current_A > 0)).any():
            signals.notes.append(
                f"'{column.name}' has no sign, so '{signals.columns['state'].name}' gave it."
            )
        return
    signals.choices.pop("state", None)
    if column.sign:
        positive = "charge" if column.sign > 0 else "discharge"
    else:
        positive = sign.convention(signals["time"], signals["voltage"], current_A, _demands(signals))
    if positive == "discharge" and column.plain and not column.sign and faults.starts_sound(signals):
        positive = "charge"  # turning it all round would spoil the part that is right
    if positive == "unknown" and state is not None and (agreement := float(state @ current_A)):
        positive = "charge" if agreement > 0 else "discharge"
    if not column.sign and _counts_give_sign(signals):
        positive = "unsigned"
    if positive == "unsigned":
        _sign_each_load(signals, column)
    elif positive == "discharge":
        signals["current"] = -current_A
        signals.choices["current"] = Choice(column.name, "-" + signals.choices["current"].unit)
        if not column.sign:
            signals.notes.append(
                f"{'WARNING: d' if column.plain else 'D'}ischarge is positive in '{column.name}', so its "
                "sign was turned round. "
                "To keep it, pass --column current=:+."
            )
    elif positive == "unknown" and not column.plain and current_A.any():
        signals.notes.append(
            f"Nothing shows the sign of '{column.name}', so positive is taken to charge. "
            "If it discharges, pass --column current=:-."
        )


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


def _counts_give_sign(signals: Signals) -> bool:
    """Whether the current is never negative, although both of the cycler's counts grow under it."""
    current_A = signals["current"]
    if not sign.one_sided(current_A) or (directions := _count_directions(signals)) is None:
        return False
    loaded = directions[current_A > 0.01 * current_A.max()]
    return bool(min((loaded < 0).sum(), (loaded > 0).sum()) > 2)


def _sign_each_load(signals: Signals, column: Column) -> None:
    signs, source = _count_directions(signals), "the charge and discharge counts"
    if signs is not None:
        # The first row of a step has counted nothing yet, so it takes the direction of the next.
        signs = counter.held(np.where(signs == 0, np.nan, signs)[::-1], signs[signs != 0][-1:].sum() or 1)[
            ::-1
        ]
    elif not signals.options.causal:
        signs, source = (
            sign.signs_from_voltage(*(signals[x] for x in ("time", "voltage", "current"))),
            "the voltage",
        )
    if signs is None:
        raise LogError(
            f"{signals.file}: '{column.name}' is never negative, yet the voltage shows both charge and "
            "discharge. Name the column that tells them apart with --column state=NAME, or export a signed "
            "current."
        )
    signals["current"] = signals["current"] * signs
    signals.choices["current"] = Choice(column.name, "±" + signals.choices["current"].unit)
    signals.notes.append(f"'{column.name}' has no sign, so each load took its sign from {source}.")
