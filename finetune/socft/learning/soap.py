"""SOAP (Vyas et al., 2024): Adam, run in the eigenbasis of each weight matrix's gradients.

The observer's inputs are nearly collinear, and a millivolt between two of them can be a point of SOC. Adam
learns such directions slowly. Torch has no SOAP, and this is no `torch.optim.Optimizer`, because making one
imports the compiler, which costs each worker over a second.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

MOMENTUM, MEMORY = 0.9, 0.98
LARGEST_SIDE = 128  # a larger matrix, like a vector, gets plain Adam
STATISTICS_EVERY, BASIS_EVERY = 2, 24

State = dict[str, Tensor]


class Soap:
    """It has as much of a torch optimiser's interface as the training loop and its checkpoints use."""

    def __init__(self, parameters: Sequence[Tensor]) -> None:
        self.parameters = list(parameters)
        self.param_groups = [{"lr": 0.0}]
        self.state: dict[int, State] = {}

    def zero_grad(self) -> None:
        for parameter in self.parameters:
            parameter.grad = None

    def state_dict(self) -> dict[str, Any]:
        return {"state": self.state}

    def load_state_dict(self, saved: dict[str, Any]) -> None:
        self.state = {
            index: {name: value.to(self.parameters[index].device) for name, value in state.items()}
            for index, state in saved["state"].items()
        }

    @torch.no_grad()
    def step(self) -> None:
        for index, parameter in enumerate(self.parameters):
            if parameter.grad is not None:
                if index not in self.state:
                    self.state[index] = _first_state(parameter)
                _update(parameter, parameter.grad, self.state[index], self.param_groups[0]["lr"])


def _first_state(parameter: Tensor) -> State:
    state = {
        "steps": torch.tensor(0),
        "mean": torch.zeros_like(parameter),
        "square": torch.zeros_like(parameter),
    }
    if parameter.dim() == 2 and 0 < min(parameter.shape) <= max(parameter.shape) <= LARGEST_SIDE:
        for side, size in zip(("left", "right"), parameter.shape, strict=True):
            state[side] = torch.eye(size, device=parameter.device)
            state[f"{side}_scatter"] = parameter.new_zeros(size, size)
    return state


def _update(parameter: Tensor, gradient: Tensor, state: State, rate: float) -> None:
    steps, is_rotated = int(state["steps"].add_(1)), "left" in state
    if is_rotated:
        _follow_gradients(gradient, state, steps)
        gradient = state["left"].T @ gradient @ state["right"]
    state["mean"].lerp_(gradient, 1 - MOMENTUM)
    state["square"].mul_(MEMORY).addcmul_(gradient, gradient, value=1 - MEMORY)
    size = state["square"].sqrt().add_(1e-8)
    rate *= (1 - MEMORY**steps) ** 0.5 / (1 - MOMENTUM**steps)
    if is_rotated:
        parameter.addmm_(state["left"] @ (state["mean"] / size), state["right"].T, alpha=-rate)
    else:
        parameter.addcdiv_(state["mean"], size, value=-rate)


def _follow_gradients(gradient: Tensor, state: State, steps: int) -> None:
    """Now and then turn the bases to the gradients' own axes, and carry Adam's moments along."""
    if steps % STATISTICS_EVERY == 0:
        state["left_scatter"].addmm_(gradient, gradient.T, beta=MEMORY**STATISTICS_EVERY)
        state["right_scatter"].addmm_(gradient.T, gradient, beta=MEMORY**STATISTICS_EVERY)
    if steps % BASIS_EVERY == BASIS_EVERY // 3:
        left, right = (_axes(state[f"{side}_scatter"]) for side in ("left", "right"))
        left_turn, right_turn = left.T @ state["left"], state["right"].T @ right
        state["mean"] = left_turn @ state["mean"] @ right_turn
        state["square"] = left_turn.square() @ state["square"] @ right_turn.square()
        state["left"], state["right"] = left, right


def _axes(scatter: Tensor) -> Tensor:
    # In 64 bits, because the small eigenvalues are the ones that matter.
    return torch.linalg.eigh(scatter.double())[1].float().contiguous()
