"""The range that a model was trained on, and what to say when a log leaves it."""

from collections.abc import Sequence

import numpy as np

from socft.logs.run import Run
from socft_cards.record import ValidRange

# The signal: its name in words, its unit, and how far outside the range is still unremarkable.
SIGNALS = {
    "temperature_C": ("temperature", " °C", 3.0),
    "c_rate": ("current", "C", 0.25),
    "voltage_V": ("voltage", " V", 0.03),
}
# A few spikes outside the range do not move an estimate.
NOTABLE_SHARE = 0.01


def valid_range(runs: Sequence[Run]) -> ValidRange:
    def span(signal: str) -> tuple[float, float]:
        values = [getattr(run, signal)[run.usable] for run in runs if run.usable.any()]
        low, high = min(part.min() for part in values), max(part.max() for part in values)
        return round(float(low), 3), round(float(high), 3)

    return ValidRange(**{signal: span(signal) for signal in SIGNALS})


def range_warnings(run: Run, valid: ValidRange) -> list[str]:
    """A sentence for each signal of this run that leaves the valid range."""
    sentences = []
    for signal, (words, unit, margin) in SIGNALS.items():
        values, (low, high) = getattr(run, signal), getattr(valid, signal)
        excess = np.maximum(low - values, values - high)
        if (share := np.mean(excess > margin)) >= NOTABLE_SHARE:
            sentences.append(
                f"{run.name}: the {words} reaches {values[excess.argmax()]:.3g}{unit}, and "
                f"{100 * share:.0f} % of the rows are outside the {low:.3g} to {high:.3g}{unit} that the "
                "model was trained on. Trust those estimates less, or adapt on a log that covers them."
            )
    return sentences
