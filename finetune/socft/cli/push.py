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
    from socft.support.progress import note
    from socft_hub.publishing import push_if_changed

    if baselines and not model:
        targets = {name: f"{baselines}/{name}" for name in socft_hub.shipped_names()}
    elif model and repo and not baselines:
        from socft.store.folder import read_model

        read_model(socft_hub.resolve(model).folder)
        targets = {model: repo}
    else:
        raise SocftError("Write `socft push MODEL owner/name`, or `socft push --baselines OWNER`.")
    for done, (name, target) in enumerate(targets.items()):
        try:
            pushed, is_changed = push_if_changed(socft_hub.resolve(name).folder, target, not public, message)
        except SocftError:
            if done:
                note(f"{done} of {len(targets)} are on the hub. The same command goes on from there.")
            raise
        verb = "Pushed" if is_changed else "Already there:"
        line = f"{verb} {pushed.repo}@{pushed.revision} ({'public' if public else 'private'}): {pushed.url}"
        print(json.dumps(pushed._asdict()) if as_json else line, flush=True)
