"""Chooses the DFN's options from a cell's parameters: blended electrodes and hysteresis."""

from typing import Any

SIDES = ("Negative", "Positive")
DIRECTIONS = ("lithiation", "delithiation")
BLEND = ("Primary: ", "Secondary: ")


def model_options(values: Any) -> dict[str, Any]:
    """Empty for a cell with one material in each electrode and no hysteresis."""
    laws = [tuple(_law(values, prefix, side) for prefix in _prefixes(values, side)) for side in SIDES]
    options = blend_options(values)
    if any(law != "single" for electrode in laws for law in electrode):
        options["open-circuit potential"] = tuple(each if each[1:] else each[0] for each in laws)
    return options


def blend_options(values: Any) -> dict[str, Any]:
    counts = tuple(str(len(_prefixes(values, side))) for side in SIDES)
    return {"particle phases": counts} if "2" in counts else {}


def complete(values: Any) -> None:
    """Start each hysteresis midway between its branches, which also replaces a placeholder OCP."""
    for side in SIDES:
        for prefix in _prefixes(values, side):
            entropy = f"{prefix}{side} electrode OCP entropic change [V.K-1]"
            values.update({entropy: values.get(entropy, 0.0)})
            if branches := _branches(values, prefix, side):
                values.update(
                    {
                        f"{prefix}{side} electrode OCP [V]": _midway(*branches),
                        f"{prefix}Initial hysteresis state in {side.lower()} electrode": 0.0,
                    }
                )


def _prefixes(values: Any, side: str) -> tuple[str, ...]:
    return BLEND if f"{BLEND[1]}{side} electrode OCP [V]" in values else ("",)


def _branches(values: Any, prefix: str, side: str) -> list[Any]:
    keys = [f"{prefix}{side} electrode {way} OCP [V]" for way in DIRECTIONS]
    return [values[key] for key in keys] if all(key in values for key in keys) else []


def _law(values: Any, prefix: str, side: str) -> str:
    """With a decay rate, the OCP moves between its branches as charge passes. Without, it moves at once."""
    if not _branches(values, prefix, side):
        return "single"
    has_rate = f"{prefix}{side} particle lithiation hysteresis decay rate" in values
    return "one-state hysteresis" if has_rate else "current sigmoid"


def _midway(*branches: Any) -> Any:
    return lambda share: sum(branch(share) if callable(branch) else branch for branch in branches) / 2
