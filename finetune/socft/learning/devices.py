"""Checks the device that a user asks to train on."""

import torch

from socft.errors import SocftError


def check_device(device: str) -> None:
    try:
        torch.zeros(1, device=device).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise SocftError(
            f"This installation of torch cannot use --device {device}. Pass --device cpu."
        ) from error
