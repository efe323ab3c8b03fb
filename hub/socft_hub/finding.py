"""From a model's name to its folder. Only `owner/name` reaches the network, or imports the client."""

import json
import os
from pathlib import Path

from socft_hub.errors import HubError
from socft_hub.names import ORIGIN, REMOTE, Resolved, file_sha256, shipped, shipped_names


def resolve(name: str | os.PathLike[str]) -> Resolved:
    """A shipped name, else a folder, else `owner/name[@revision]` on the hub. A `Path` is always a folder."""
    if isinstance(name, str) and name in shipped_names():
        return shipped(name)
    folder = Path(name).expanduser()
    if os.fspath(name) and os.path.isdir(folder):  # noqa: PTH112  Path.is_dir raises on a long name
        return _pulled(folder) or Resolved(folder, folder.resolve().name)
    if isinstance(name, str) and _names_a_remote(name):
        from socft_hub.client import pull

        return pull(name)
    raise HubError(_not_found(os.fspath(name)))


def _pulled(folder: Path) -> Resolved | None:
    """Where a folder was pulled from, unless its weights have changed since."""
    try:
        origin = json.loads((folder / ORIGIN).read_bytes())
        if origin["weights_sha256"] == file_sha256(folder / "model.safetensors"):
            return Resolved(folder, origin["name"], origin["revision"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return None


def _names_a_remote(name: str) -> bool:
    """`out/typo` beside a folder `out` is a mistyped path, and its name should not be sent to a hub."""
    match = REMOTE.fullmatch(name)
    return bool(match and (match["revision"] or not Path(name).parent.is_dir()))


def _not_found(name: str) -> str:
    from difflib import get_close_matches

    if REMOTE.fullmatch(name) and not Path(name).exists():
        return f"{name}: there is no such folder. For the hub repo of that name, write {name}@main."
    if os.path.isfile(name):  # noqa: PTH113
        return f"{name} is a file, and a model is a folder. Pass the folder that holds config.json."
    close = get_close_matches(name, shipped_names(), n=1)
    hint = f"Did you mean '{close[0]}'?" if close else "`socft list` shows the shipped models."
    return f"There is no model '{name}': it is not a shipped name, a folder or owner/name. {hint}"
