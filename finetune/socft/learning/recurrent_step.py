"""One step of a single recurrent layer in plain operations, which any exporter can trace."""

import torch
from torch import Tensor, nn
from torch.nn.functional import linear


def recurrent_state_size(layer: nn.RNNBase) -> int:
    return layer.hidden_size * (2 if isinstance(layer, nn.LSTM) else 1)


def recurrent_step(layer: nn.RNNBase, inputs: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """`(output, next state)` of an LSTM, a GRU or a tanh RNN, as its fused kernel gives them."""
    units = layer.hidden_size
    input_weight, hidden_weight, input_bias, hidden_bias = layer.parameters()
    hidden = state[:, :units]
    driven, recalled = linear(inputs, input_weight, input_bias), linear(hidden, hidden_weight, hidden_bias)
    gates = (driven + recalled).split(units, dim=1)
    if isinstance(layer, nn.LSTM):
        admit, keep, candidate, emit = gates
        cell = keep.sigmoid() * state[:, units:] + admit.sigmoid() * candidate.tanh()
        hidden = emit.sigmoid() * cell.tanh()
        return hidden, torch.cat([hidden, cell], dim=1)
    if isinstance(layer, nn.GRU):
        candidate = (driven[:, 2 * units :] + gates[0].sigmoid() * recalled[:, 2 * units :]).tanh()
        hidden = candidate + gates[1].sigmoid() * (hidden - candidate)
    else:
        hidden = gates[0].tanh()
    return hidden, hidden
