"""Where socft keeps what it can make again: simulated runs and checkpoints."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from socft.errors import SocftError


def cache_folder(name: str) -> Path:
    """Beside the downloaded models, so that one variable, HF_HOME, moves everything."""
    from huggingface_hub.constants import HF_HOME

    return Path(HF_HOME) / "socft" / name


def fingerprint(*parts: object) -> str:
    """The same for the same JSON values, on any machine."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which becomes `path` only if the block ends well."""
    draft = path.with_name(f".{uuid4().hex}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        draft.replace(path)
    except OSError as error:
        raise SocftError(f"{path} could not be written: {error.strerror or error}.") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()
