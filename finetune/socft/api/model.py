"""A trained estimator with its configuration and its evaluation."""

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Self, TypedDict, Unpack

import socft_hub
from socft.errors import CHECK_VERSIONS, ModelError, PartlySavedError, SocftError, summary_of
from socft.registry import from_weights, task_named
from socft.store.config import Config
from socft.store.folder import (
    ONNX,
    WEIGHTS,
    Stored,
    check_destination,
    partly_saved,
    read_model,
    sha256,
    write_model,
)
from socft.store.reference import Reference, examples
from socft_cards.record import Evaluation

if TYPE_CHECKING:
    import polars as pl
    from numpy.typing import ArrayLike

    from socft.api.labelled import Labelled
    from socft.api.request import Request
    from socft.deploy.stream import Stream
    from socft.learning.network import Network
    from socft.logs import ReadOptions, Source


class Choices(TypedDict, total=False):
    """The further keywords of `Model.adapt`."""

    name: str
    chemistry: str
    freeze: str
    steps_factor: float
    trials: int
    compare: bool
    seed: int
    device: str
    scheduler: str


def load(name: str | os.PathLike[str]) -> "Model":
    """Open a shipped baseline by its name, a model folder, or `owner/name[@revision]` on a hub."""
    found = socft_hub.resolve(name if isinstance(name, str) else Path(name))
    return Model(read_model(found.folder), found.name, found.revision)


def adapted(base: "Model", data: "Labelled", request: "Request") -> "Model":
    from socft.api.adaptation import Adaptation

    stored = Adaptation(base, data, request, load).run()
    return Model(stored, stored.evaluation.name)


class Model:
    """Get one from `socft.load`. It never changes: adapting gives a new model."""

    def __init__(self, stored: Stored, name: str, revision: str | None = None) -> None:
        self._stored, self.name, self.revision = stored, name, revision

    @classmethod
    def from_network(cls, network: "Network", config: Config, evaluation: Evaluation) -> Self:
        from socft.learning.network import to_weights

        return cls(Stored(config, evaluation, to_weights(network)), evaluation.name)

    def __repr__(self) -> str:
        cell = f", {self.config.capacity_Ah:g} Ah" if self.config.capacity_Ah else ""
        return f"<socft.Model {self.name}: {self.config.task}, {self.config.architecture}{cell}>"

    @property
    def config(self) -> Config:
        return self._stored.config

    @property
    def evaluation(self) -> Evaluation:
        return self._stored.evaluation

    @property
    def weights(self) -> bytes:
        """The content of `model.safetensors`."""
        return self._stored.weights

    @cached_property
    def network(self) -> "Network":
        """A torch copy of the weights. Changing it does not change the model."""
        return from_weights(self.config, self.weights)

    @cached_property
    def onnx(self) -> bytes:
        """The content of `model.onnx`."""
        if self._stored.onnx is not None:
            return self._stored.onnx
        try:
            from socft.deploy.onnx.export import to_onnx

            return to_onnx(from_weights(self.config, self.weights), self.config)
        except SocftError:
            raise
        except Exception as error:  # the errors of torch, onnx and onnxruntime share no other base
            raise ModelError(
                f"{self.name} could not be exported to ONNX ({summary_of(error)}). {CHECK_VERSIONS}"
            ) from error

    def adapt(
        self,
        logs: "Source",
        *,
        test: "Source | None" = None,
        capacity_Ah: float | None = None,
        initial_soc: float | None = None,
        checkups: str | os.PathLike[str] | None = None,
        options: "ReadOptions | None" = None,
        **choices: Unpack[Choices],
    ) -> "Model":
        """A new model for the cell in `logs`: a path, a folder, a Hub dataset, a frame, or a list of them.

        The keywords are the flags of `socft adapt`. Its `evaluation` holds the comparison.
        """
        from socft.api.labelled import read_labelled
        from socft.api.request import Labelling, Request

        request = Request(labelling=Labelling.of(options, capacity_Ah, initial_soc, checkups), **choices)
        data = read_labelled(task_named(self.config.task), logs, test, request.labelling)
        return adapted(self, data, request)

    def evaluate(
        self,
        logs: "Source",
        *,
        capacity_Ah: float | None = None,
        initial_soc: float | None = None,
        checkups: str | os.PathLike[str] | None = None,
        options: "ReadOptions | None" = None,
    ) -> Evaluation:
        """The model's errors on these logs. Its own `evaluation` stays as it is."""
        from socft.api.assessment import assess
        from socft.api.request import Labelling

        return assess(self, logs, Labelling.of(options, capacity_Ah, initial_soc, checkups))

    def predict(
        self,
        log: "Source",
        *,
        capacity_Ah: float | None = None,
        soh: "float | Model | None" = None,
        history: bool = False,
        initial_soc: float | None = None,
        options: "ReadOptions | None" = None,
    ) -> "pl.DataFrame":
        """An estimate and its 90 % interval for each row of one log (SOH: each charge), using no later row.

        The keywords are the flags of `socft predict`.
        """
        from socft.api.prediction import Predictor, predict
        from socft.logs import ReadOptions

        options = options or ReadOptions()
        options = options if capacity_Ah is None else replace(options, capacity_Ah=capacity_Ah)
        return predict(Predictor(self, options, soh, history, initial_soc), log)

    def stream(
        self, cells: int | None = None, *, capacity_Ah: "ArrayLike | None" = None, pack: bool = False
    ) -> "Stream":
        """An estimator that takes one sample at a time: of one cell, of many `cells`, or of a `pack`."""
        from socft.deploy.stream import PackStream, Stream

        return (PackStream if pack else Stream)(self, cells, capacity_Ah)

    def capacity_for(self, given_Ah: float | None) -> float:
        """The capacity to count against: the one given, or else that of the cell it was adapted to."""
        capacity_Ah = self.config.capacity_Ah if given_Ah is None else given_Ah
        if capacity_Ah is None:
            raise ModelError(
                f"{self.name} is a baseline, so it does not know your cell's capacity. Give it in Ah with "
                "--capacity, or make a model of your cell with 'socft adapt'."
            )
        return capacity_Ah

    def push_to_hub(self, repo: str, *, private: bool = True) -> "socft_hub.Pushed":
        """Publish the model and its card as one commit of `owner/name`. No log is sent."""
        with TemporaryDirectory() as place:
            try:
                folder = self.save(Path(place, "model"))
            except PartlySavedError as error:  # in a folder that is about to go
                cause = error.__cause__
                raise ModelError(f"{self.name} was not pushed: {cause}") from cause
            return socft_hub.push(folder, repo, private=private)

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the model folder with its card. No folder is ever left half-written.

        If the ONNX export fails, the rest is saved before the error is raised.
        """
        folder = Path(folder).expanduser()
        check_destination(folder, overwrite=overwrite)
        try:
            graph = self.onnx
        except SocftError as error:
            write_model(replace(self._stored, reference=self._reference(None)), folder, overwrite=overwrite)
            raise partly_saved(folder, str(error)) from error
        complete = replace(self._stored, onnx=graph, reference=self._reference(graph))
        write_model(complete, folder, overwrite=overwrite)
        return folder

    def _reference(self, graph: bytes | None) -> Reference:
        files = {WEIGHTS: self.weights, ONNX: graph}
        checksums = {name: sha256(content) for name, content in files.items() if content is not None}
        if self._stored.reference is not None:
            return self._stored.reference.model_copy(update={"sha256": checksums})
        network = from_weights(self.config, self.weights)
        return Reference(sha256=checksums, examples=examples(network, self.config.valid_range))
