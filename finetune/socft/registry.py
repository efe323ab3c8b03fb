"""The tasks and the architectures, by name. Torch is imported only when a network is built."""

from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

from socft.errors import ModelError, SocftError
from socft.learning.task import Task
from socft.logs.run import Run
from socft.store.config import Config

if TYPE_CHECKING:
    from socft.learning.fitting import Fitted, Settings
    from socft.learning.network import Network

TASKS = {
    "soc": "soc.task:StateOfCharge",
    "soh": "soh.task:StateOfHealth",
    "voltage": "voltage.task:TerminalVoltage",
}
ARCHITECTURES = {
    "gauge": "soc.gauge.network:Gauge",
    "observer": "soc.observer.network:Observer",
    "lstm-window": "soc.published.window_lstm:WindowLstm",
    "lstm": "soc.published.recurrent:Lstm",
    "rnn": "soc.published.recurrent:PlainRnn",
    "fnn": "soc.published.fnn:AveragesFnn",
    "fnn-small": "soc.published.fnn:SmallFnn",
    "fnn-butterworth": "soc.published.butterworth_fnn:ButterworthFnn",
    "cnn": "soc.published.cnn:DenseFirstCnn",
    "cnn-merge-first": "soc.published.cnn:MergeFirstCnn",
    "fade": "soh.fade.network:Fade",
    "kriging": "soh.retired.kriging:Kriging",
    "matcher": "soh.retired.matcher:Matcher",
    "window-fnn": "soh.networks.window_fnn:WindowFnn",
    "voltage-mlp": "voltage.networks.mlp:VoltageMlp",
    "voltage-lstm": "voltage.networks.recurrent:VoltageLstm",
    "voltage-gru": "voltage.networks.recurrent:VoltageGru",
}


def _class_at(place: str) -> Any:
    module, name = place.split(":")
    return getattr(import_module(f"socft.{module}"), name)


def task_named(name: str) -> Task:
    if name not in TASKS:
        raise SocftError(f"There is no task '{name}'. Pass --task with one of {', '.join(TASKS)}.")
    return _class_at(TASKS[name])()


def build(architecture: str, **sizes: Any) -> "Network":
    """A new network with random weights."""
    if architecture not in ARCHITECTURES:
        raise ModelError(
            f"There is no architecture '{architecture}'. Choose from {', '.join(ARCHITECTURES)}."
        )
    return _class_at(ARCHITECTURES[architecture])(**sizes)


def from_weights(config: Config, weights: bytes) -> "Network":
    import torch
    from safetensors import SafetensorError
    from safetensors.torch import load

    try:
        # Building draws random weights, which must not move the caller's random state.
        with torch.random.fork_rng(devices=[]):
            network = build(config.architecture, **config.sizes)
        network.load_state_dict(load(weights))
    except (TypeError, ValueError, RuntimeError, SafetensorError) as error:
        raise ModelError(
            f"The model is damaged: its weights do not fit the '{config.architecture}' network that its "
            "config.json describes. Pull, copy or adapt it again."
        ) from error
    return network.eval()


def train_from_scratch(
    architecture: str, sizes: Mapping[str, Any], runs: Sequence[Run], settings: "Settings", seed: int
) -> "Fitted":
    """`fit_from_scratch`, for an architecture by its name."""
    from socft.learning.fitting import fit_from_scratch

    new = partial(build, architecture, **sizes)
    return fit_from_scratch(new, task_named(new().task), runs, settings, seed)


def validation_error(network: "Network", runs: Sequence[Run]) -> float:
    """`headline_error`, in the network's own task."""
    from socft.learning.fitting import headline_error

    return headline_error(network, task_named(network.task), runs)
