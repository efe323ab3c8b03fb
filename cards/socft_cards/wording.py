"""How names and numbers are written, the same in the card, the report and the plots."""

from collections.abc import Sequence
from unicodedata import category

_TASKS = {"soc": "State of charge", "soh": "State of health", "voltage": "Terminal voltage"}
_METHODS = {
    "scratch": "from scratch",
    "coulomb": "coulomb counting",
    "ekf": "EKF",
    "adaptive-ekf": "adaptive EKF",
    "ridge": "ridge regression",
    "circuit": "Thevenin circuit",
    "thevenin": "Thevenin circuit",
}


def task_label(task: str) -> str:
    return _TASKS.get(task, task)


def method_label(method: str) -> str:
    return _METHODS.get(method, method)


def figure(value: float) -> str:
    """An error or an amount, to about three digits."""
    size = abs(value)
    return f"{value:,.{2 if size < 10 else 1 if size < 100 else 0}f}"


def number(value: float) -> str:
    """A setting or a limit, with no trailing zeros and a true minus sign."""
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{value + 0.0:.3g}"
    return "−" + text[1:] if text.startswith("-") else text


def percent(share: float) -> str:
    return f"{100 * share:.0f} %"


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    return f"{', '.join(items[:-1])} {conjunction} {items[-1]}" if len(items) > 1 else "".join(items)


def span(limits: tuple[float, float], unit: str) -> str:
    low, high = (number(limit) for limit in limits)
    return f"{low}{unit}" if low == high else f"{low} to {high}{unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def visible(text: str) -> str:
    """Show control characters and direction overrides, so that nothing obeys them."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" or category(c) == "Zs" else ascii(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    return visible(" ".join(text.split()))
