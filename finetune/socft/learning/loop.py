"""The one training loop."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import torch

from socft.errors import ModelError
from socft.learning.network import Network, Sampler, Stage
from socft.learning.soap import Soap

WARM_UP_SHARE = 0.03


class Trainer:
    """Runs one stage. Each step is seeded by its number, so a resumed stage ends as an unbroken one does."""

    def __init__(
        self,
        network: Network,
        draw: Sampler,
        stage: Stage,
        seed: int,
        device: str = "cpu",
        optimiser: str = "adam",
    ) -> None:
        self.network, self.draw, self.stage, self.seed, self.device = network, draw, stage, seed, device
        groups = network.groups()
        self.parameters = [parameter for name in stage.groups for parameter in groups[name]]
        self.optimiser: Soap | torch.optim.AdamW = (
            Soap(self.parameters)
            if optimiser == "soap"
            else torch.optim.AdamW(self.parameters, betas=(0.9, 0.98), weight_decay=0.0, fused=True)
        )
        self.steps_done = 0

    def advance(self, steps: int, rate: float | None = None) -> float:
        """Take up to `steps` more steps and give their mean loss. `rate` replaces the cosine schedule."""
        losses = []
        with self._training():
            for _ in range(min(steps, self.stage.steps - self.steps_done)):
                losses.append(self._step(self._scheduled_rate() if rate is None else rate))
        return float(np.mean(losses)) if losses else math.nan

    def _scheduled_rate(self) -> float:
        share = (self.steps_done + 0.5) / self.stage.steps
        return self.stage.learning_rate * min(1, share / WARM_UP_SHARE) * (1 + math.cos(math.pi * share)) / 2

    def _step(self, rate: float) -> float:
        rng = np.random.default_rng([self.seed, self.steps_done])
        torch.default_generator.manual_seed(int(rng.integers(2**31)))
        loss = self.network.loss({name: part.to(self.device) for name, part in self.draw(rng).items()})
        if not math.isfinite(value := loss.item()):
            raise ModelError("Training diverged. Check the log with 'socft inspect', or try another --seed.")
        self.optimiser.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(self.parameters, 1.0, foreach=True)
        self.optimiser.param_groups[0]["lr"] = rate
        self.optimiser.step()
        self.steps_done += 1
        return value

    @contextmanager
    def _training(self) -> Iterator[None]:
        """Between calls the network rests on the CPU in evaluation mode, ready to be scored or saved."""
        self.network.to(self.device).train().requires_grad_(False)
        for parameter in self.parameters:
            parameter.requires_grad_(True)
        try:
            yield
        finally:
            self.network.cpu().eval()


def train_until_stale(
    trainer: Trainer, validate: Callable[[Network], float], every: int, cuts: int = 3
) -> float:
    """Train until the validation error stops falling, and keep the best weights. Returns that error.

    Two checks in a row without a gain of 1 % cut the learning rate to a third; training ends at the last cut,
    or at the stage's step limit.
    """
    network, rate = trainer.network, trainer.stage.learning_rate
    best, kept, stale = math.inf, network.state_dict(), 0
    while cuts and trainer.steps_done < trainer.stage.steps:
        trainer.advance(every, rate)
        error = validate(network)
        stale = 0 if error < 0.99 * best else stale + 1
        if error < best:
            best, kept = error, {name: tensor.clone() for name, tensor in network.state_dict().items()}
        if stale == 2:
            rate, cuts, stale = rate / 3, cuts - 1, 0
    network.load_state_dict(kept)
    return best
