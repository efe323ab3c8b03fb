"""The shapes of answers: pages, pages of a list, and refusals."""

import re
import shlex
import time
from collections.abc import Sequence
from datetime import UTC, datetime
from http import HTTPStatus
from typing import Any
from urllib.parse import quote, urlencode

from fastapi import Request
from fastapi.responses import HTMLResponse, JSONResponse, Response
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.exceptions import HTTPException

from socft_cards import wording
from socft_hub.server.routes.visit import Visit

STEP_COUNT = re.compile(r"(\d{1,9})/([1-9]\d{0,8})$")
PLAIN_SIGNS = str.maketrans({"°": "", "−": "-", "×": "x"})


def timestamp(seconds: float) -> str:
    """The one form that the stock client parses."""
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def paged(visit: Visit, items: Sequence[Any], offset: int, limit: int) -> Response:
    """`items` starts at `offset`, and runs past `limit` if there is a next page."""
    headers = {}
    if len(items) > limit:
        query = [pair for pair in visit.request.query_params.multi_items() if pair[0] != "cursor"]
        path = quote(visit.request.scope["raw_path"], safe="/%")
        headers["Link"] = (
            f'<{visit.address}{path}?{urlencode([*query, ("cursor", offset + limit)])}>; rel="next"'
        )
    return JSONResponse(items[:limit], headers=headers)


def page(visit: Visit, template: str, status: int = 200, **values: Any) -> HTMLResponse:
    html = _templates.get_template(template).render(viewer=visit.viewer, address=visit.address, **values)
    return HTMLResponse(html, status)


def refused(request: Request, refusal: HTTPException) -> Response:
    message, status = str(refusal.detail)[:2000], refusal.status_code
    if "text/html" in request.headers.get("accept", "") and not request.scope["path"].startswith("/api/"):
        title = HTTPStatus(status).phrase
        response: Response = page(Visit(request), "refusal.html", status, title=title, message=message)
    else:
        response = JSONResponse({"error": message}, status)
    response.headers.update(refusal.headers or {})
    response.headers["X-Error-Message"] = header_text(message)
    return response


def header_text(text: str) -> str:
    """One short line of printable ASCII."""
    line = " ".join(text.translate(PLAIN_SIGNS).split())[:2000]
    return "".join(letter if " " <= letter <= "~" else "?" for letter in line)


def _ago(seconds: float) -> str:
    age_s = time.time() - seconds
    for unit, length_s in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if age_s >= length_s:
            return f"{wording.counted(int(age_s // length_s), unit)} ago"
    return "just now"


def _size(size: int) -> str:
    return f"{size / 1e6:.1f} MB" if size >= 1e6 else f"{size / 1e3:.1f} kB"


_templates = Environment(
    loader=PackageLoader("socft_hub.server"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    ago=_ago,
    size=_size,
    figure=wording.figure,
    number=wording.number,
    counted=wording.counted,
    task=wording.task_label,
    shell=shlex.quote,
    paired=lambda values: [(value, value) for value in values],
)
