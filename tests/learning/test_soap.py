import numpy as np
import torch

from socft.learning.checkpoint import restore_checkpoint, save_checkpoint
from socft.learning.loop import Trainer
from socft.learning.network import Stage
from socft.learning.soap import Soap
from socft.registry import build
from support.uneven import toy_run


def error_after(make_optimiser):
    """Of a linear fit whose answer lies in small differences between its inputs."""
    generator, weight = torch.Generator().manual_seed(0), torch.zeros(5, 6, requires_grad=True)
    optimiser = make_optimiser([weight])
    for step in range(300):
        common, own = torch.randn(2, 64, 6, generator=generator)
        inputs, targets = common[:, :1] + 0.03 * own, 0.03 * own.diff(dim=1) + 0.5 * common[:, :1]
        optimiser.zero_grad()
        loss = (inputs @ weight.T - targets).abs().mean()
        loss.backward()
        optimiser.param_groups[0]["lr"] = 0.05 * (1 - step / 300)
        optimiser.step()
    return loss.item()


def test_it_learns_nearly_collinear_inputs_far_better_than_adam():
    assert error_after(Soap) < 0.3 * error_after(lambda weights: torch.optim.Adam(weights, betas=(0.9, 0.98)))


def test_a_resumed_stage_ends_as_an_unbroken_one_does(tmp_path):
    def trainer():
        torch.manual_seed(0)
        network = build("observer", width=8, layers=1)
        stage = Stage(tuple(network.groups()), 36, 3e-3)
        return Trainer(network, network.sampler([toy_run()], 4), stage, seed=0, optimiser="soap")

    unbroken, first, second = trainer(), trainer(), trainer()
    unbroken.advance(36)
    first.advance(11)
    save_checkpoint(first, tmp_path / "saved")
    restore_checkpoint(second, tmp_path / "saved")
    second.advance(36)
    assert not torch.equal(first.network.inlet.weight, second.network.inlet.weight)
    assert np.array_equal(unbroken.network.inlet.weight.detach(), second.network.inlet.weight.detach())
