"""The errors that socft raises on purpose."""

from socft_cards.errors import SocftError

__all__ = ["LogError", "ModelError", "PartlySavedError", "RangeWarning", "SocftError"]

CHECK_VERSIONS = "A library may be too old or too new: run 'pip check', or install with '-c constraints.txt'."


class LogError(SocftError):
    """A log cannot be read, labelled or used."""


class ModelError(SocftError):
    """A model cannot be found, loaded or written."""


class PartlySavedError(ModelError):
    """The folder was written and opens, with its weights, but lacks the ONNX graph or the card."""


class RangeWarning(UserWarning):
    """A log leaves the temperatures, currents or voltages that the model was trained on."""


def summary_of(error: Exception) -> str:
    """A library's error in one line, for a message of socft's own."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
