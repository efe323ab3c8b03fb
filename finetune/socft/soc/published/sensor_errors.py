"""The published sensor errors and noises, to train with and to test against."""

from dataclasses import replace

import numpy as np

from socft.logs.run import Array, Run

_OFFSET_C = 0.110 / 3.0  # 110 mA on a 3 Ah cell

# Vidal (2020), table 4.5: the current's gain, and offsets of C-rate, voltage and temperature.
SENSOR_CASES = np.array(
    [
        (1.00, 0, 0, 0),
        (1.02, 0, 0, 0),
        (1.02, _OFFSET_C, 0, 0),
        (1.02, _OFFSET_C, 0.004, 0),
        (1.02, _OFFSET_C, 0.004, 5),
        (0.98, 0, 0, 0),
        (0.98, _OFFSET_C, 0, 0),
        (0.98, _OFFSET_C, 0.004, 0),
        (0.98, _OFFSET_C, 0.004, 5),
        (1.02, -_OFFSET_C, 0, 0),
        (1.02, -_OFFSET_C, 0.004, 0),
        (1.02, -_OFFSET_C, 0.004, 5),
        (1.02, -_OFFSET_C, 0.004, -5),
        (1.00, -_OFFSET_C, -0.004, -5),
    ],
    dtype=np.float32,
)

# Bhattacharjee adds noise to normalised signals. These spans of voltage, C-rate and temperature are about
# those of a drive-cycle campaign, and being fixed they give every log the same noise.
NOISE_SPANS = np.array([1.4, 8.0, 50.0])
NOISES = ("gaussian", "non-gaussian")
AUGMENTATIONS = ("none", "sensors", *NOISES)


def through_sensors(signals: Array, cases: Array) -> Array:
    """Signals [sequences, rows, 3] as the sensors of each sequence's case read them."""
    gain, c_rate, voltage_V, temperature_C = SENSOR_CASES[cases].T
    gains = np.column_stack([np.ones_like(gain), gain, np.ones_like(gain)])
    return signals * gains[:, None] + np.column_stack([voltage_V, c_rate, temperature_C])[:, None]


def with_sensor_case(run: Run, case: int) -> Run:
    """The run through one of `SENSOR_CASES`, with its labels unchanged."""
    return _with_signals(run, through_sensors(_signals(run)[None], np.array([case]))[0])


def with_noise(run: Run, noise: str, rng: np.random.Generator) -> Run:
    """The run with one of `NOISES` on every row, independently for each signal."""
    shape = (len(run), 3)
    if noise == "gaussian":
        error = rng.normal(0, 0.01, shape)
    else:
        # The paper defines its sine in terms of itself; we read the inner term as the normal draw.
        normal = rng.normal(rng.uniform(1, 10, shape), rng.uniform(1, 10, shape))
        wave = np.sin(normal * rng.uniform(1, 5, shape) + np.tanh(normal))
        # Its mean of a half would be a known offset, which a network's biases absorb.
        error = 1 / (1 + np.exp(0.3 * wave)) - 0.5
    return _with_signals(run, _signals(run) + error * NOISE_SPANS)


def _signals(run: Run) -> Array:
    return np.column_stack([run.voltage_V, run.c_rate, run.temperature_C])


def _with_signals(run: Run, signals: Array) -> Run:
    voltage_V, c_rate, temperature_C = signals.T
    return replace(run, voltage_V=voltage_V, current_A=c_rate * run.capacity_Ah, temperature_C=temperature_C)
