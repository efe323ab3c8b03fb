"""What every test gets: no network, no user's cache or tokens, and no worker processes unless it asks."""

import ipaddress
import os
import shutil
import socket
import tempfile
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


# Libraries read these when they are imported, which is before any hook or fixture runs.
HOME = tempfile.mkdtemp(prefix="socft-tests-")
for name in [name for name in os.environ if name.startswith("HF_")]:
    os.environ.pop(name, None)
os.environ.update(
    HF_HOME=HOME,
    # No server can listen on port 0, so a test that forgets to start its own hub fails at once.
    HF_ENDPOINT="http://127.0.0.1:0",
    HF_HUB_DISABLE_TELEMETRY="1",
    HF_HUB_DISABLE_UPDATE_CHECK="1",
    HF_UPDATE_DOWNLOAD_COUNTS="0",
    ORT_DISABLE_TELEMETRY="1",
    PYBAMM_DISABLE_TELEMETRY="true",
    NO_PROXY="127.0.0.1,localhost",
    SOCFT_WORKERS="1",
    OMP_NUM_THREADS="1",
)


def pytest_unconfigure():
    shutil.rmtree(HOME, ignore_errors=True)


def _is_local(host):
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in (None, "", "localhost", b"localhost", socket.gethostname())
    return address.is_loopback or address.is_unspecified


@pytest.fixture(autouse=True, scope="session")
def loopback_only():
    """Every HTTP client looks its host up first, so that is where other machines are refused."""
    look_up = socket.getaddrinfo

    def guarded(host, *arguments, **keywords):
        if not _is_local(host):
            raise socket.gaierror(f"Tests may not reach {host}.")
        return look_up(host, *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", guarded)
        yield


@pytest.fixture(scope="session")
def shared_data():
    """The public measured data, which is not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip("needs the public measured data in ../shared/data, beside the checkout")
    return SHARED_DATA
