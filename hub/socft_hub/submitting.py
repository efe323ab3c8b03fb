"""The client of a socft hub's job service."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx2
from huggingface_hub import constants, get_session
from huggingface_hub.utils import build_hf_headers, hf_raise_for_status

from socft_hub.errors import HubError
from socft_hub.failures import explained
from socft_hub.waiting import patiently

POLL_S = 1.0
# Long enough for the hub to be restarted, since its jobs survive that.
PATIENCE_S = 120.0
Job = dict[str, Any]


def submit(logs: Mapping[str, Sequence[Path]], options: Mapping[str, object]) -> Job:
    """Queue an adaptation. `logs` and `options` are the file fields and the other fields of the form."""
    _check_hub(sum(path.stat().st_size for paths in logs.values() for path in paths))
    fields = {name: value for name, value in options.items() if value is not None}
    with ExitStack() as stack:
        files = [
            (field, (path.name, stack.enter_context(path.open("rb"))))
            for field, paths in logs.items()
            for path in paths
        ]
        return _call("POST", "/api/v1/jobs", data=fields, files=files)


def jobs() -> list[Job]:
    return _call("GET", "/api/v1/jobs")


def cancel(job_id: str) -> Job:
    return _call("POST", f"/api/v1/jobs/{quote(job_id, safe='')}/cancel")


def follow(job_id: str, say: Callable[[str], None]) -> Job:
    """Pass on each new line of a job's output, and give the job once it has ended."""
    said: set[str] = set()
    while True:
        job = _patiently(job_id)
        # The last line may be half written, and a failure is reported by the caller.
        lines = job["output"].partition("\nError: ")[0].split("\n")[:-1]
        if job["state"] == "queued":
            lines = [f"Waiting for a worker. Jobs ahead of it: {job['ahead']}."]
        for line in lines:
            if line not in said and not line.startswith("Error: "):
                said.add(line)
                say(line)
        if job["state"] not in ("queued", "running"):
            return job
        time.sleep(POLL_S)


def _patiently(job_id: str) -> Job:
    deadline = time.monotonic() + PATIENCE_S
    while True:
        try:
            return _call("GET", f"/api/v1/jobs/{quote(job_id, safe='')}")
        except HubError as error:
            if not _may_pass(error.__cause__) or time.monotonic() > deadline:
                raise
            time.sleep(POLL_S)


def _may_pass(cause: BaseException | None) -> bool:
    status = getattr(getattr(cause, "response", None), "status_code", None)
    return isinstance(cause, httpx2.TransportError) or status in (502, 503, 504)


def _check_hub(size: int) -> None:
    """Before any log leaves this machine: is this a socft hub, does it know us, and will it take them?"""
    _check_endpoint()
    with explained("socft submit"):
        answer = patiently(_health)
    try:
        most_MB = answer.json()["limits"]["upload_MB"]
    except (ValueError, KeyError, TypeError):
        raise HubError(f"{constants.ENDPOINT} runs no jobs. Set HF_ENDPOINT to a `socft serve`.") from None
    _call("GET", "/api/whoami-v2")
    if size > most_MB * 1e6:
        raise HubError(f"The logs are {size / 1e6:.0f} MB, and this hub takes {most_MB} MB. Send fewer.")


def _health() -> httpx2.Response:
    answer = get_session().get(f"{constants.ENDPOINT}/health", timeout=constants.HF_HUB_ETAG_TIMEOUT)
    if answer.status_code != 404:
        hf_raise_for_status(answer)
    return answer


def _check_endpoint() -> None:
    if constants.ENDPOINT == "https://huggingface.co":
        raise HubError(
            "Jobs run on a hub of your own. Start `socft serve`, and set HF_ENDPOINT to its address."
        )


def _call(method: str, path: str, **content: Any) -> Any:
    def call() -> Any:
        headers = build_hf_headers(token=True)
        answer = get_session().request(
            method, constants.ENDPOINT + path, headers=headers, timeout=60, **content
        )
        hf_raise_for_status(answer)
        return answer.json()

    _check_endpoint()
    with explained("socft submit"):
        # A full queue is a 429 too, and logs are not sent again and again to find out whether it has room.
        return call() if content else patiently(call)
