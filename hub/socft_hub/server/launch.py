"""Starting a hub: its folder, its socket, its first user and its logs."""

import getpass
import ipaddress
import logging
import re
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from logging.handlers import RotatingFileHandler
from pathlib import Path
from types import FrameType
from urllib.parse import urlsplit

import uvicorn
from filelock import FileLock, Timeout

from socft_hub.errors import HubError
from socft_hub.server.app import application
from socft_hub.server.jobs.runner import Runner
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.store.accounts import is_user_name

LOOPBACK_NAMES = frozenset({"localhost", "127.0.0.1", "::1"})
logger = logging.getLogger(__name__)


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, runner: Runner) -> None:
        super().__init__(config)
        self._runner = runner

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        # At once: a service manager signals the jobs' processes too, and that is not their failure.
        self._runner.stopping.set()
        super().handle_exit(sig, frame)


def serve(folder: Path, host: str, port: int, settings: Settings) -> None:
    """Answer until interrupted. Port 0 takes a free one; the first line on stdout gives the address."""
    _check_url(settings.url)
    with _listening(host, port) as listener:
        store = Store(folder)
        with _sole_server(store):
            _keep_logs(store)
            store.recover()
            store.add_baselines()
            _greet(store, settings.url or _address(listener))
            _run(store, settings, listener, _own_names(listener, host, settings))


def _run(store: Store, settings: Settings, listener: socket.socket, hosts: frozenset[str]) -> None:
    app = application(store, settings, hosts)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        lifespan="off",
        ws="none",
        # Longer than clients keep a connection, so that none is closed under a request.
        timeout_keep_alive=120,
        timeout_graceful_shutdown=10,
    )
    # uvicorn raises the signal again once it has stopped, which would otherwise skip the `finally`.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    app.state.runner.start()
    app.state.desk.start()
    try:
        with suppress(KeyboardInterrupt):
            _Server(config, app.state.runner).run([listener])
    finally:
        app.state.runner.stop()
        app.state.desk.stop()


def _check_url(url: str | None) -> None:
    if url is not None and not re.fullmatch(r"https?://([a-z0-9.-]+|\[[0-9a-f:]+\])(:\d+)?", url):
        raise HubError(f"--url takes an address with no path, such as https://hub.example.com, not '{url}'.")


def _listening(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (")[0]
        raise HubError(f"Cannot listen on {host}:{port}: {cause}. Pass another --port or --host.") from error
    # Inherited by each connection. Without it, an answer's body waits 40 ms behind its headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _own_names(listener: socket.socket, host: str, settings: Settings) -> frozenset[str]:
    """The names that a hub on loopback answers to. One on a network answers to any."""
    if ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        return LOOPBACK_NAMES | {host, urlsplit(settings.url or "").hostname or host}
    if not (settings.url or "").startswith("https:"):
        logger.warning("Tokens and logs cross the network unencrypted. Put a TLS proxy in front, with --url.")
    return frozenset()


@contextmanager
def _sole_server(store: Store) -> Iterator[None]:
    try:
        held = FileLock(store.folder / "hub.lock").acquire(timeout=0)
    except Timeout:
        raise HubError(f"Another hub is serving {store.folder}. Stop it, or pass another --folder.") from None
    with held:
        yield


def _keep_logs(store: Store) -> None:
    file = RotatingFileHandler(store.folder / "hub.log", maxBytes=10_000_000, backupCount=5, encoding="utf-8")
    logging.basicConfig(
        format="%(asctime)s %(levelname)s %(message)s", handlers=[file, logging.StreamHandler()]
    )
    logging.getLogger("socft_hub").setLevel(logging.INFO)


def _greet(store: Store, address: str) -> None:
    lines = [f"socft hub at {address}", f"Its files are in {store.folder}. To use it:", ""]
    lines.append(f"    export HF_ENDPOINT={address}")
    if store.accounts.has_users():
        lines += ["", "`socft serve --new-token USER` makes a token."]
    else:
        user = _first_user()
        lines.append(f"    export HF_TOKEN={store.accounts.issue(user)}")
        lines += ["", f"That is a write token for the user '{user}'. It is shown only this once."]
    print("\n".join([*lines, ""]), end="", flush=True)


def _first_user() -> str:
    with suppress(OSError, KeyError):
        if is_user_name(name := getpass.getuser()):
            return name
    return "admin"
