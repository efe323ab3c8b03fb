"""`socft push`."""

from typing import Annotated

import typer

from socft.errors import SocftError


def command(
    model: Annotated[str | None, typer.Argument(help="A model folder, or a shipped name.")] = None,
    repo: Annotated[str | None, typer.Argument(help="owner/name on the hub.")] = None,
    public: Annotated[
        bool,
        typer.Option("--public", help="Let everyone who can reach the hub see the repo and its history."),
    ] = False,
    message: Annotated[str | None, typer.Option(metavar="TEXT", help="The commit's title.")] = None,
    baselines: Annotated[
        str | None, typer.Option(metavar="OWNER", help="Push every shipped baseline, as OWNER/<name>.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object for each push.")] = False,
) -> None:
    """Publish a model and its card as one commit. It is private by default, and no log is sent."""
    import json

    import socft_hub
    from socft.store.folder import read_model

    if baselines and not model:
        targets = {name: f"{baselines}/{name}" for name in socft_hub.shipped_names()}
    elif model and repo and not baselines:
        targets = {model: repo}
    else:
        raise SocftError("Write `socft push MODEL owner/name`, or `socft push --baselines OWNER`.")
    for name, target in targets.items():
        folder = socft_hub.resolve(name).folder
        read_model(folder)
        pushed = socft_hub.push(folder, target, private=not public, message=message)
        line = f"Pushed {pushed.repo}@{pushed.revision} ({'public' if public else 'private'}): {pushed.url}"
        print(json.dumps(pushed._asdict()) if as_json else line, flush=True)
