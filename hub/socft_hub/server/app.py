"""The application: every route behind the guard."""

import errno
import sqlite3
import threading

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from socft_hub.server.grants import Grants
from socft_hub.server.guard import Guard, logger
from socft_hub.server.jobs.runner import Runner
from socft_hub.server.refusal import Refusal, invalid
from socft_hub.server.routes import (
    catalogue,
    organisations,
    reading,
    repo_pages,
    service,
    trying,
    uploads,
    workshop,
    writing,
)
from socft_hub.server.routes.answers import refused
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.trying.desk import Desk

PREDICTIONS_AT_ONCE = 4
# The repos' pages come last: `/{owner}/{name}` matches any path of two parts.
ROUTERS = (reading, writing, uploads, service, organisations, workshop, trying, catalogue, repo_pages)
HANDLED = (HTTPException, RequestValidationError, ClientDisconnect, UnicodeError, OSError, sqlite3.Error)


def application(store: Store, settings: Settings, hosts: frozenset[str] = frozenset()) -> FastAPI:
    """Its jobs wait until `app.state.runner` is started."""
    # FastAPI's own documentation pages load scripts from outside.
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.store, app.state.settings = store, settings
    app.state.grants, app.state.runner = Grants(store), Runner(store, settings)
    app.state.desk = Desk(store, settings)
    app.state.prediction_slots = threading.Semaphore(PREDICTIONS_AT_ONCE)
    for module in ROUTERS:
        app.include_router(module.router)
    for kind in HANDLED:
        app.add_exception_handler(kind, _answer)
    app.add_middleware(Guard, store=store, settings=settings, hosts=hosts)
    return app


def _answer(request: Request, error: Exception) -> Response:
    return refused(request, _as_refusal(error))


def _as_refusal(error: Exception) -> HTTPException:
    if isinstance(error, HTTPException):
        return error
    if isinstance(error, RequestValidationError):
        return invalid(error.errors())
    if isinstance(error, ClientDisconnect | UnicodeError):
        return Refusal(400, "The request was cut short, or is not valid Unicode.")
    logger.error("The store failed", exc_info=error)
    if (
        getattr(error, "errno", None) == errno.ENOSPC
        or getattr(error, "sqlite_errorname", "") == "SQLITE_FULL"
    ):
        return Refusal(507, "The hub's disk is full. Tell whoever runs the hub.")
    return Refusal(500, "The hub could not use its store. Its log has the cause.")
