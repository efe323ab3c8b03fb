"""A trainer's weights, optimiser state and step count, in one safetensors file."""

from collections import defaultdict
from pathlib import Path

from safetensors import SafetensorError
from safetensors.torch import load, save
from torch import Tensor, tensor

from socft.errors import ModelError
from socft.learning.loop import Trainer
from socft.support.cache import whole_file

# A part of each checkpoint's name, so that another format is never read.
FORMAT_VERSION = 1


def save_checkpoint(trainer: Trainer, path: Path) -> None:
    tensors = {f"network/{name}": value for name, value in trainer.network.state_dict().items()}
    for index, state in trainer.optimiser.state_dict()["state"].items():
        tensors |= {f"{index}/{name}": value for name, value in state.items()}
    tensors["trainer/steps_done"] = tensor(trainer.steps_done)
    with whole_file(path) as draft:
        draft.write_bytes(save({name: value.cpu().contiguous().clone() for name, value in tensors.items()}))


def restore_checkpoint(trainer: Trainer, path: Path) -> None:
    try:
        parts: dict[str, dict[str, Tensor]] = defaultdict(dict)
        for key, value in load(path.read_bytes()).items():
            owner, name = key.split("/", 1)
            parts[owner][name] = value
        trainer.network.load_state_dict(parts.pop("network"))
        trainer.steps_done = int(parts.pop("trainer")["steps_done"])
        # The optimiser puts its state where the parameters are when it loads it.
        trainer.network.to(trainer.device)
        state = {int(index): moments for index, moments in parts.items()}
        trainer.optimiser.load_state_dict({**trainer.optimiser.state_dict(), "state": state})
    except (OSError, SafetensorError, KeyError, ValueError, RuntimeError) as error:
        raise ModelError(f"The checkpoint {path} is damaged. Pass --restart to train afresh.") from error
    finally:
        trainer.network.cpu().eval()
