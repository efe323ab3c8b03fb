"""`socft pull`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from socft_hub import Resolved


def command(
    model: Annotated[str, typer.Argument(help="owner/name[@revision] on the hub, or a shipped name.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also copy it to this folder.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the model in --out.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print its name, commit and folder.")] = False,
) -> None:
    """Download a model from the hub, check it, and print its folder."""
    import json

    from socft.store.folder import check_destination, read_model
    from socft.support.progress import note
    from socft_hub import resolve
    from socft_hub.client import pull

    if out:
        check_destination(out, overwrite=overwrite)
    # Here owner/name is always the hub's, even beside an earlier copy in a folder of that name.
    found = pull(model) if "/" in model else resolve(model)
    read_model(found.folder)
    if out:
        _copy(found, out, overwrite)
    folder = str(out or found.folder)
    note(f"Pulled {found.pinned}" if found.revision else f"{found.name} is already on this machine.")
    print(
        json.dumps({"name": found.name, "revision": found.revision, "folder": folder}) if as_json else folder
    )


def _copy(found: "Resolved", out: Path, overwrite: bool) -> None:
    import shutil

    from socft.store.folder import WEIGHTS, whole_folder
    from socft_hub.layout import model_files
    from socft_hub.names import ORIGIN, file_sha256, origin_record

    with whole_folder(out, overwrite=overwrite) as draft:
        for path, source in model_files(found.folder).items():
            (draft / path).parent.mkdir(exist_ok=True)
            shutil.copyfile(source, draft / path)
        (draft / ORIGIN).write_bytes(origin_record(found.name, found.revision, file_sha256(draft / WEIGHTS)))
