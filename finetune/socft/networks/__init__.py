"""The architectures, by name. Torch is imported only when one is built."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from socft.errors import ModelError

if TYPE_CHECKING:
    from socft.networks.base import Network

ARCHITECTURES = {
    "observer": "observer:Observer",
    "lstm-window": "window_lstm:WindowLstm",
    "lstm": "recurrent:Lstm",
    "rnn": "recurrent:PlainRnn",
    "fnn": "fnn:AveragesFnn",
    "fnn-small": "fnn:SmallFnn",
    "fnn-butterworth": "butterworth_fnn:ButterworthFnn",
    "cnn": "cnn:DenseFirstCnn",
    "cnn-merge-first": "cnn:MergeFirstCnn",
    "kriging": "kriging:Kriging",
    "matcher": "matcher:Matcher",
    "window-fnn": "window_fnn:WindowFnn",
    "voltage-mlp": "voltage_mlp:VoltageMlp",
    "voltage-lstm": "voltage_recurrent:VoltageLstm",
    "voltage-gru": "voltage_recurrent:VoltageGru",
}


def build(architecture: str, **sizes: Any) -> "Network":
    """A new network with random weights."""
    if architecture not in ARCHITECTURES:
        raise ModelError(
            f"There is no architecture '{architecture}'. Choose from {', '.join(ARCHITECTURES)}."
        )
    module, name = ARCHITECTURES[architecture].split(":")
    return getattr(import_module(f"socft.networks.{module}"), name)(**sizes)
