"""What the layers below `socft.Model` may ask of a model."""

from typing import Any, Protocol

from socft.store.config import Config
from socft_cards.record import Evaluation


class StoredModel(Protocol):
    name: str
    revision: str | None

    @property
    def config(self) -> Config: ...

    @property
    def evaluation(self) -> Evaluation: ...

    @property
    def weights(self) -> bytes: ...

    @property
    def onnx(self) -> bytes: ...

    @property
    def network(self) -> Any: ...

    def capacity_for(self, given_Ah: float | None) -> float: ...

    def __hash__(self) -> int: ...
