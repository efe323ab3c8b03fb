"""The stock client's exceptions, as messages that give the cause and the fix."""

from collections.abc import Iterator
from contextlib import contextmanager

import httpx2
from huggingface_hub import constants, errors

from socft_hub.errors import HubError
from socft_hub.waiting import asked_wait_s, rate_limited

UNREACHABLE = (httpx2.TransportError, errors.OfflineModeIsEnabled, errors.LocalEntryNotFoundError)
TOKEN_FIX = "Set HF_TOKEN to a token of that hub, or run `hf auth login`."


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn whatever a hub or the way to it does wrong about `name` into a `HubError`."""
    try:
        yield
    except (*UNREACHABLE, httpx2.InvalidURL) as error:
        raise HubError(f"{name}: {unreachable(error)}") from error
    except errors.HfHubHTTPError as error:
        raise HubError(f"{name}: {_refusal(error)}") from error
    except errors.LocalTokenNotFoundError as error:
        raise HubError(f"{name}: this needs a token for {constants.ENDPOINT}. {TOKEN_FIX}") from error
    except errors.HFValidationError as error:
        raise HubError(f"{name}: {error}") from error
    except (OSError, RuntimeError) as error:  # hf_xet raises these two
        raise HubError(f"{name}: the transfer failed ({error}). Try again.") from error
    except ValueError as error:
        raise HubError(
            f"{name}: {constants.ENDPOINT} did not accept this, or is not a hub ({error})."
        ) from error


def unreachable(error: BaseException) -> str:
    if refusal := rate_limited(error):
        return _too_many(refusal)
    if constants.HF_HUB_OFFLINE:
        return "HF_HUB_OFFLINE is set, and this needs the hub. Unset it."
    cause = " ".join(str(error.__cause__ or error).split()) or type(error).__name__
    return f"cannot reach the hub at {constants.ENDPOINT} ({cause}). Check that it is up, and HF_ENDPOINT."


def _refusal(error: errors.HfHubHTTPError) -> str:
    hub, status, headers = constants.ENDPOINT, error.response.status_code, error.response.headers
    said = headers.get("X-Error-Message") or error.server_message or error.response.reason_phrase
    if isinstance(error, errors.GatedRepoError):
        return f"the repo is gated. Ask for access on its page at {hub}."
    if isinstance(error, errors.RevisionNotFoundError):
        return f"there is no such revision on {hub}. Give a branch, a tag or a commit of the repo."
    if isinstance(error, errors.RepositoryNotFoundError) and (status == 404 or "X-Error-Code" in headers):
        return f"there is no such repo on {hub}, or it is private. Check the name. {_IF_PRIVATE}"
    if status == 401:
        sent = "authorization" in error.response.request.headers
        if sent:
            return f"{hub} does not accept your token. {TOKEN_FIX}"
        return f"there is no such repo on {hub}, or this needs a token. {TOKEN_FIX}"
    if status == 412:
        return "another push came first, so this one was not applied. Look at the repo, and push again."
    if status == 429:
        return _too_many(error.response)
    if status >= 500:
        return f"the hub at {hub} failed ({status}: {said}). Try again later."
    return f"{hub} refused ({status}): {_json_message(error.response) or said}"


def _too_many(refusal: httpx2.Response) -> str:
    wait_s = asked_wait_s(refusal)
    said = _json_message(refusal) or "too many requests"
    when = f"in {wait_s:.0f} s" if wait_s else "later"
    hint = "" if "authorization" in refusal.request.headers else " With HF_TOKEN set, a hub allows more."
    return f"{constants.ENDPOINT} refused (429): {said.rstrip('.')}. Run this again {when}.{hint}"


def _json_message(response: httpx2.Response) -> str | None:
    """The body keeps the letters that a header cannot hold."""
    try:
        return str(response.json()["error"])
    except (ValueError, KeyError, TypeError, httpx2.ResponseNotRead):
        return None


_IF_PRIVATE = (
    "For a private repo, set HF_TOKEN to the token of its owner, or of a member of its organisation."
)
