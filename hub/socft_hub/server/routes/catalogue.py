"""The catalogue: the recommended bases, then the viewer's own models, those of real cells and the rest."""

from collections import defaultdict
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query
from fastapi.responses import Response
from pydantic import BaseModel, BeforeValidator, Field, FiniteFloat

from socft_hub.server.routes.answers import page
from socft_hub.server.routes.visit import Visit, Visiting
from socft_hub.server.store import shelves
from socft_hub.server.store.repos import Listed

PAGE = 36
FACETS = ("task", "chemistry", "maker")
SHELVES = {
    "recommended": "Start here: the recommended bases",
    "yours": "Yours and your organisations'",
    "cells": "Models of real cells",
    "others": "Other models",
}
Capacity = Annotated[FiniteFloat | None, BeforeValidator(lambda text: text or None)]
router = APIRouter()


class Search(BaseModel):
    kind: Literal["model", "dataset"] = "model"
    search: str = ""
    task: str = ""
    chemistry: str = ""
    maker: str = ""
    least_Ah: Capacity = None
    most_Ah: Capacity = None
    owner: str = ""
    parent: str = ""
    shelf: Literal["", "recommended", "yours", "cells", "others"] = ""
    start: int = Field(0, ge=0, lt=2**31)

    def link(self, **changes: object) -> str:
        return "/?" + urlencode(self.model_copy(update=changes).model_dump(exclude_defaults=True))


@dataclass(frozen=True)
class Shelf:
    name: str
    title: str
    found: list[Listed]
    more: str | None  # where its next page is


@dataclass(frozen=True)
class CommonTest:
    """The errors of general baselines after adapting, on the cells that every one of them was tested on."""

    name: str
    cells: list[str]
    rows: list[tuple[Listed, float, list[float]]]  # a model, its mean and its error on each cell; best first


@router.get("/")
def catalogue(visit: Visiting, chosen: Annotated[Search, Query()]) -> Response:
    query, store = _query(visit, chosen), visit.store
    names = [chosen.shelf] if chosen.shelf or chosen.kind == "dataset" else list(SHELVES)
    found = [_shelf(visit, chosen, replace(query, shelf=name)) for name in names]
    is_wide = not chosen.model_dump(exclude_defaults=True, exclude={"task"})
    return page(
        visit,
        "catalogue.html",
        chosen=chosen,
        shelves=[shelf for shelf in found if shelf.found],
        tests=common_tests(visit, chosen.task) if is_wide else [],
        facets={facet: store.repos.count_by(facet, visit.viewer) for facet in FACETS},
        earlier=chosen.link(start=max(chosen.start - PAGE, 0)) if chosen.start else None,
    )


def common_tests(visit: Visit, task: str) -> list[CommonTest]:
    """Only the shipped baselines' figures: anyone can write any figure under a test's name."""
    tested: dict[tuple[str, str], list[tuple[Listed, dict[str, float]]]] = defaultdict(list)
    for listed in visit.store.repos.tested_baselines():
        if task in ("", listed.facts["task"]):
            for name, errors in listed.facts["after_adapting"].items():
                tested[listed.facts["task"], name].append((listed, errors))
    tests = []
    for (_, name), models in sorted(tested.items(), key=lambda item: item[0]):
        if cells := sorted(set.intersection(*(set(errors) for _, errors in models))):
            rows = [(listed, [errors[cell] for cell in cells]) for listed, errors in models]
            with_means = [(listed, fmean(errors), errors) for listed, errors in rows]
            tests.append(CommonTest(name, cells, sorted(with_means, key=lambda row: row[1])))
    return tests


def _query(visit: Visit, chosen: Search) -> shelves.Query:
    parent = visit.store.repos.get("model", chosen.parent, visit.viewer) if chosen.parent else None
    return shelves.Query(
        chosen.kind,
        chosen.owner,
        chosen.search,
        [tag for tag in (chosen.task, chosen.chemistry) if tag],
        maker=chosen.maker,
        least_Ah=chosen.least_Ah,
        most_Ah=chosen.most_Ah,
        parent=parent.number if parent else None,
    )


def _shelf(visit: Visit, chosen: Search, query: shelves.Query) -> Shelf:
    order = "lastModified" if query.shelf in ("", "yours") else "shipped first"
    found = visit.store.repos.search(replace(query, order=order), visit.viewer, PAGE + 1, chosen.start)
    more = chosen.link(shelf=query.shelf, start=chosen.start + PAGE) if len(found) > PAGE else None
    return Shelf(query.shelf, SHELVES.get(query.shelf, ""), found[:PAGE], more)
