"""The whole estimator in torch: a network, with all that goes between it and raw samples."""

import copy

import torch
from torch import Tensor

from socft.deploy.signature import PLAUSIBLE, STATUSES, signal_names
from socft.errors import ModelError
from socft.learning.network import NO_VOLTAGE, Network, Stateful
from socft.logs.run import GAP_S, PAUSE_FACTOR, PAUSE_S
from socft.store.config import Config

# Before the network's state: the time since the last usable sample, its temperature in kelvin (so that zero
# stands for none), and the value and spread that it gave.
OWN_STATE = 4
ZERO_C_IN_K = 273.15
LONGEST_STEP_S = 1e8
FEWEST_ROWS_AT_ONCE = 12  # below this, stepping is faster

Outputs = tuple[Tensor, ...]


class Estimator:
    """Each method takes the tensors of `input_names`. `step` and `rows` give those of `output_names`."""

    def __init__(self, network: Network, config: Config) -> None:
        if not isinstance(network, Stateful):
            raise ModelError(
                f"The '{config.architecture}' network does not stream, so it cannot be exported."
            )
        self.network, self.config = copy.deepcopy(network).eval(), config
        scale, widening = config.interval.scale, config.interval.widening_per_K
        self.interval = torch.tensor([scale, scale * widening, *config.valid_range.temperature_C])
        self.network.register_buffer("interval", self.interval)  # so that it is one of the graph's weights
        self.state_size = OWN_STATE + network.state_size
        self.places = {name: OWN_STATE + place for name, place in network.state_places.items()}
        self.limits = [PLAUSIBLE[name] for name in signal_names(config)]

    def step(self, state: Tensor, step_s: Tensor, *sample: Tensor) -> Outputs:
        """One sample for each cell. An unusable one changes nothing, and its time is added to the next."""
        level, load, temperature_C, capacity_Ah = sample
        state = torch.where(_intact(state)[:, None], state, 0.0)
        skipped_s, held_K = state[:, 0], state[:, 1]
        # Temperature moves slowly and is often sampled less often, so the last one stands in.
        temperature_C = torch.where(
            _within(temperature_C, self.limits[2]), temperature_C, held_K - ZERO_C_IN_K
        )
        signals = [level, load / capacity_Ah, temperature_C]
        if self.places:
            # Once it has an estimate, it counts on without the voltage.
            counts_on = ~_within(level, self.limits[0]) & (state[:, 3] > 0)
            skips = ~self._usable(step_s, [torch.where(counts_on, 1.0, level), *signals[1:]], capacity_Ah)[
                :, None
            ]
            signals[0] = torch.where(counts_on, NO_VOLTAGE, level)
        else:
            skips = ~self._usable(step_s, signals, capacity_Ah)[:, None]
        step_s = (skipped_s + torch.where(step_s >= 0, step_s, 0.0)).clamp(max=LONGEST_STEP_S)

        harmless = state.new_tensor([sum(limits) / 2 for limits in self.limits])
        inputs = torch.where(skips, harmless, torch.stack(signals, 1))
        value, spread, inner = self.network.step(state[:, OWN_STATE:], step_s, inputs)
        moved = torch.cat([torch.stack([temperature_C + ZERO_C_IN_K, value, spread], 1), inner], 1)
        kept = torch.where(skips, self._skipped(state, level)[:, 1:], moved)
        skipped_s = torch.where(skips, step_s[:, None], 0.0)

        known = (kept[:, 2] > 0) & (skipped_s[:, 0] <= GAP_S)
        estimates = self._with_interval(kept[:, 1], kept[:, 2], kept[:, 0] - ZERO_C_IN_K)
        return *(torch.where(known, part, torch.nan) for part in estimates), torch.cat([skipped_s, kept], 1)

    def _skipped(self, state: Tensor, level: Tensor) -> Tensor:
        """The same state, but for its status."""
        if not self.places:
            return state
        place, codes = self.places["status"], (float(STATUSES.index(x)) for x in ("no_current", "no_voltage"))
        status = torch.where(_within(level, self.limits[0]), next(codes), level.new_full((1,), next(codes)))
        return torch.cat([state[:, :place], status[:, None], state[:, place + 1 :]], 1)

    @property
    def has_rows(self) -> bool:
        return self.network.has_rows

    def suits_rows(self, state: Tensor, step_s: Tensor, *samples: Tensor) -> Outputs:
        """Whether these [rows, cells] samples are many usable ones of a single cell."""
        long = torch.as_tensor(step_s.shape[0] >= FEWEST_ROWS_AT_ONCE) & (step_s.shape[1] == 1)
        step_s, level, load, temperature_C, capacity_Ah = (x.reshape(-1) for x in (step_s, *samples))
        usable = self._usable(step_s, [level, load / capacity_Ah[:1], temperature_C], capacity_Ah[:1])
        if self.places:
            before = torch.cat([step_s[:1] + state[0, :1], step_s[1:]])[:-1]
            is_pause = (step_s[1:] > GAP_S) | ((step_s[1:] > PAUSE_S) & (step_s[1:] > PAUSE_FACTOR * before))
            usable = torch.cat([usable, ~is_pause])
        return (long & (usable.float().min() * _intact(state).float().min() > 0),)

    def rows(self, state: Tensor, step_s: Tensor, *samples: Tensor) -> Outputs:
        """What `step` would give for each row in turn, where `suits_rows`. Then any `PER_ROW`."""
        step_s, voltage_V, current_A, temperature_C, capacity_Ah = (x.reshape(-1) for x in (step_s, *samples))
        step_s = torch.cat([step_s[:1] + state[0, :1], step_s[1:]])
        signals = voltage_V, current_A / capacity_Ah, temperature_C
        step_s = step_s.clamp(max=LONGEST_STEP_S)
        value, spread, inner, *per_row = self.network.rows(state[0, OWN_STATE:], step_s, *signals)
        own = [state.new_zeros(1), temperature_C[-1:] + ZERO_C_IN_K, value[-1:], spread[-1:]]
        estimates = self._with_interval(value, spread, temperature_C)
        return (
            *(part[:, None] for part in estimates),
            torch.cat([*own, inner])[None],
            *(part[:, None] for part in per_row),
        )

    def _usable(self, step_s: Tensor, signals: list[Tensor], capacity_Ah: Tensor) -> Tensor:
        usable = (step_s >= 0) & (capacity_Ah > 0)
        for signal, limits in zip(signals, self.limits, strict=True):
            usable = usable & _within(signal, limits)
        return usable

    def _with_interval(self, value: Tensor, spread: Tensor, temperature_C: Tensor) -> Outputs:
        scale, scale_per_K, low_C, high_C = self.interval.split(1)
        outside_K = torch.maximum(low_C - temperature_C, temperature_C - high_C).clamp(min=0)
        half_width = spread * (scale + scale_per_K * outside_K)
        low, high = value - half_width, value + half_width
        if self.config.task == "soc":
            low, high = low.clamp(min=0.0), high.clamp(max=1.0)
        return value, low, high


def _within(values: Tensor, limits: tuple[float, float]) -> Tensor:
    """False for NaN, as every comparison is."""
    return (values > limits[0]) & (values < limits[1])


def _intact(state: Tensor) -> Tensor:
    return state.abs().sum(1) < 1e30
