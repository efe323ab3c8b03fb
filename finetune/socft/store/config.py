"""The schema of a model's `config.json`."""

import numpy as np
from pydantic import Field

from socft.logs.run import Array
from socft_cards.record import Parent, Part, ValidRange

FORMAT_VERSION = 1


class Interval(Part):
    """Turns a network's spread into the half-width of its 90 % interval."""

    scale: float = 1.0
    widening_per_K: float = 0.0  # for each kelvin outside the valid range

    def half_width(self, spread: Array, temperature_C: Array, valid: ValidRange) -> Array:
        low, high = valid.temperature_C
        outside_K = np.maximum(np.maximum(low - temperature_C, temperature_C - high), 0.0)
        return self.scale * spread * (1 + self.widening_per_K * outside_K)


class Config(Part):
    format_version: int = FORMAT_VERSION
    task: str
    architecture: str
    sizes: dict[str, int | float | str | bool] = Field(default_factory=dict)
    capacity_Ah: float | None = None  # a baseline has none
    parent: Parent | None = None
    valid_range: ValidRange
    interval: Interval = Interval()
