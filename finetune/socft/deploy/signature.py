"""The names of an exported estimator's inputs and outputs, and the samples that it accepts."""

from socft.store.config import Config
from socft.store.outputs import STATUSES as STATUSES
from socft.store.outputs import TICK_MS as TICK_MS

FORMAT_VERSION = 1
PLACES_KEY = "socft_state_places"  # in a graph's metadata: the named places of its state, as JSON

# A sample outside these limits is a sensor's fault. Loads are for each Ah of capacity.
PLAUSIBLE = {
    "voltage_V": (0.1, 6.0),
    "soc": (-0.5, 1.5),
    "current_A": (-100.0, 100.0),
    "power_W": (-500.0, 500.0),
    "temperature_C": (-70.0, 160.0),
}


def signal_names(config: Config) -> tuple[str, str, str]:
    if config.task != "voltage":
        return "voltage_V", "current_A", "temperature_C"
    return "soc", "power_W" if config.sizes.get("inputs") == "power" else "current_A", "temperature_C"


def estimate_names(config: Config) -> tuple[str, str, str]:
    if config.task == "voltage":
        return "voltage_V", "voltage_low_V", "voltage_high_V"
    return config.task, f"{config.task}_low", f"{config.task}_high"


def input_names(config: Config) -> list[str]:
    return ["state", "step_s", *signal_names(config), "capacity_Ah"]


def output_names(config: Config) -> list[str]:
    return [*estimate_names(config), "next_state"]
