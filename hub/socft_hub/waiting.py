"""Waiting as long as a hub's 429 asks. The stock client does so for downloads and lists, and no more."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import TypeVar

import httpx2
from huggingface_hub import constants, errors
from huggingface_hub.utils import parse_ratelimit_headers

MOST_WAITS = 6
# The public Hub counts requests in windows of five minutes. A longer wait is for a quota, such as a day's.
LONGEST_WAIT_S = 330.0
Answer = TypeVar("Answer")
logger = logging.getLogger(__name__)


def patiently(call: Callable[[], Answer]) -> Answer:
    """Call again after each 429, which a hub gives before it has changed anything."""
    for waits in range(MOST_WAITS):
        try:
            return call()
        except (errors.HfHubHTTPError, errors.LocalEntryNotFoundError) as error:
            if (refusal := rate_limited(error)) is None:
                raise
            wait_s = asked_wait_s(refusal) or 2.0**waits
            if wait_s > LONGEST_WAIT_S:
                raise
        logger.warning("The hub at %s has had too many requests. Waiting %.0f s.", constants.ENDPOINT, wait_s)
        time.sleep(wait_s)
    return call()


def rate_limited(error: BaseException | None) -> httpx2.Response | None:
    """The 429 behind an error. A download reports it as a file that the cache lacks."""
    while error is not None:
        if isinstance(error, errors.HfHubHTTPError) and error.response.status_code == 429:
            return error.response
        error = error.__cause__
    return None


def asked_wait_s(refusal: httpx2.Response) -> float | None:
    """From `RateLimit`, as the public Hub sends it, or from `Retry-After` in seconds or as a date."""
    limit, after = parse_ratelimit_headers(refusal.headers), refusal.headers.get("Retry-After", "").strip()
    if limit and limit.remaining == 0:
        return limit.reset_in_seconds + 1.0  # it is rounded down
    if after.isdecimal():
        return float(after)
    with suppress(ValueError):
        return max(parsedate_to_datetime(after).timestamp() - time.time(), 0.0)
    return None
