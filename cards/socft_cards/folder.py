"""Writing the card's files into a model folder."""

import os
from pathlib import Path

from socft_cards import pictures
from socft_cards.drawing import draw
from socft_cards.errors import RecordError
from socft_cards.files import RECORD_FILE, dump_evaluation
from socft_cards.metadata import RESULTS_FILE
from socft_cards.readme import readme
from socft_cards.record import Evaluation
from socft_cards.report import report_page


def write_card(evaluation: Evaluation, folder: str | os.PathLike[str], *, plots: bool = True) -> None:
    """Write the record, README.md, report.html and the plots, in place of any card already in `folder`."""
    images = draw(evaluation) if plots else {}
    texts = {
        RECORD_FILE: dump_evaluation(evaluation),
        "README.md": readme(evaluation, images),
        "report.html": report_page(evaluation, images),
    }
    contents = images | {name: text.encode() for name, text in texts.items()}
    try:
        for name, content in contents.items():
            _replace(Path(folder, name), content)
        for stale in {*pictures.PATHS, RESULTS_FILE} - contents.keys():
            Path(folder, stale).unlink(missing_ok=True)
    except OSError as error:
        raise RecordError(
            f"{folder}: the card cannot be written ({error.strerror}). Check its permissions and space."
        ) from error


def _replace(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
