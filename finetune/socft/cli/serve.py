"""`socft serve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from socft.errors import SocftError
from socft_hub.server.settings import Settings

if TYPE_CHECKING:
    from socft_hub.server.store import Store

Url = Annotated[
    str | None, typer.Option("--url", metavar="URL", help="The address that clients use, behind a TLS proxy.")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run jobs on this Dask cluster.")]
NewToken = Annotated[str | None, typer.Option(metavar="USER", help="Print a new token for USER, and exit.")]
Backup = Annotated[Path | None, typer.Option(metavar="DIR", help="Copy the hub to a new folder, and exit.")]
Member = Annotated[
    str | None,
    typer.Option(metavar="ORG/USER=ROLE", help="Set a member's role (read, write, admin or none), and exit."),
]
FOLDER = Path("~/.socft/hub")
SERVER_LIBRARIES = ("fastapi", "uvicorn", "python_multipart", "lz4", "psutil")


def command(
    folder: Annotated[Path, typer.Option(metavar="DIR", help="Holds everything.")] = FOLDER,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="0.0.0.0 for every network.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 8765,
    url: Url = None,
    workers: Annotated[int, typer.Option(min=1, help="Jobs that run at once.")] = Settings.workers,
    scheduler: Scheduler = None,
    job_minutes: Annotated[float, typer.Option(min=0, help="A job's time limit.")] = Settings.job_minutes,
    job_memory_gb: Annotated[
        float, typer.Option(min=0, help="A job's memory limit.")
    ] = Settings.job_memory_GB,
    upload_mb: Annotated[int, typer.Option(min=1, help="The largest upload.")] = Settings.upload_MB,
    queue_length: Annotated[
        int, typer.Option(min=0, help="The most unfinished jobs.")
    ] = Settings.queue_length,
    requests_per_minute: Annotated[
        int, typer.Option(min=1, help="For each user, or each address without a token.")
    ] = Settings.requests_per_minute,
    new_token: NewToken = None,
    read_only: Annotated[bool, typer.Option("--read-only", help="The new token cannot write.")] = False,
    tokens: Annotated[bool, typer.Option("--tokens", help="List the tokens' ids, and exit.")] = False,
    revoke: Annotated[str | None, typer.Option(metavar="ID", help="Revoke a token, and exit.")] = None,
    backup: Backup = None,
    member: Member = None,
) -> None:
    """Run your own hub: models, datasets, a catalogue and adaptation jobs."""
    _check_installed(SERVER_LIBRARIES, "server")
    _check_installed(("distributed",) if scheduler else (), "cluster")
    if read_only and new_token is None:
        raise SocftError("--read-only is a kind of token. Pass it with --new-token USER.")
    from socft_hub.server.store import Store

    if new_token is not None:
        print(_store_for_token(folder).accounts.issue(new_token, "read" if read_only else "write"))
    elif member is not None:
        _set_member(Store(folder, create=False), member)
    elif tokens or revoke is not None or backup:
        _administer(Store(folder, create=False), tokens, revoke, backup)
    else:
        from socft_hub.server.launch import serve

        settings = Settings(
            url=url and url.lower().rstrip("/"),
            upload_MB=upload_mb,
            queue_length=queue_length,
            requests_per_minute=requests_per_minute,
            workers=workers,
            job_minutes=job_minutes,
            job_memory_GB=job_memory_gb,
            scheduler=scheduler,
        )
        serve(folder, host, port, settings)


def _check_installed(libraries: tuple[str, ...], extra: str) -> None:
    from importlib.util import find_spec

    if missing := [name for name in libraries if find_spec(name) is None]:
        raise SocftError(f'This needs {missing[0]}. In socft\'s checkout, run: pip install ".[{extra}]"')


def _store_for_token(folder: Path) -> "Store":
    """A mistyped folder would get a hub of its own, and its token would not work on the real one."""
    from socft_hub.server.store import Store

    if folder != FOLDER and not folder.expanduser().is_dir():
        raise SocftError(
            f"There is no hub in {folder}. Pass --folder with the one that it is served from. "
            "For a new hub, start `socft serve` or make the empty folder first."
        )
    return Store(folder)


def _set_member(store: "Store", text: str) -> None:
    """An admin who is named for an organisation that does not exist founds it."""
    import re

    from socft_hub.server.store.organisations import ROLES

    match = re.fullmatch(rf"([^/=]+)/([^/=]+)=({'|'.join(ROLES)}|none)", text)
    if not match:
        raise SocftError(f"--member takes ORG/USER=ROLE, such as lab/ada=write, not '{text}'.")
    (name, user, word), organisations = match.groups(), store.organisations
    role = next((role for role in ROLES if role == word), None)
    if role == "admin" and not organisations.members(name):
        organisations.create(name, user)
        print(f"Made the organisation {name}.")
    else:
        organisations.set_role(name, user, role)
    print(*(f"{role:5}  {member}" for member, role in organisations.members(name).items()), sep="\n")


def _administer(store: "Store", tokens: bool, revoke: str | None, backup: Path | None) -> None:
    from datetime import date

    if revoke is not None:
        store.accounts.revoke(revoke)
        print("Revoked.")
    if tokens:
        for token_id, user, role, created in store.accounts.tokens():
            print(f"{token_id}  {role:5}  {date.fromtimestamp(created)}  {user}")
    if backup:
        store.back_up(backup)
        print(f"Backed up. To start from the copy: socft serve --folder {backup}")
