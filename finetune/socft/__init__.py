"""Pretrained battery state estimators that adapt to a new cell.

model = socft.load("soc-base").adapt("nmc58.csv")
model.predict("drive.csv")
model.save("nmc58-soc")
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from socft.errors import LogError, ModelError, RangeWarning, SocftError
from socft.support import telemetry as _telemetry
from socft.support.version import VERSION as _VERSION

if TYPE_CHECKING:
    from socft.api.model import Model, load
    from socft.logs import ReadOptions

__all__ = ["LogError", "Model", "ModelError", "RangeWarning", "ReadOptions", "SocftError", "load"]
__version__ = _VERSION

# Every command, worker and program passes here before socft imports any library.
_telemetry.switch_off()

# These bring numpy and pydantic with them, which `socft --help` cannot afford.
_HOMES = {"Model": "socft.api.model", "load": "socft.api.model", "ReadOptions": "socft.logs"}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'socft' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
