"""Finding models on this machine and on a hub, and the few facts by which they are listed."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from socft_cards import Evaluation, headline, read_evaluation
from socft_cards.errors import SocftError
from socft_cards.metadata import chemistry_tags
from socft_cards.wording import task_label
from socft_hub.finding import resolve
from socft_hub.names import RECOMMENDED, Resolved, shipped_names

TASKS = ("soc", "soh", "voltage")
OTHER_TAGS = {"socft", "battery", "simulated-data", *TASKS}
OTHER_TAGS |= {task_label(task).lower().replace(" ", "-") for task in TASKS}


@dataclass(frozen=True)
class Filter:
    task: str | None = None
    chemistry: str | None = None
    text: str | None = None
    owner: str | None = None
    on_hub: bool = False
    among: Sequence[str] = ()  # these models, in place of the shipped and the pulled ones


def local_models(wanted: Filter) -> dict[Resolved, Evaluation]:
    """The shipped models, the recommended ones first, and the pulled ones. No hub is asked."""
    from socft_hub.client import cached_models

    found, shipped = {}, sorted(shipped_names(), key=lambda name: name not in RECOMMENDED.values())
    for model in [*map(resolve, wanted.among)] or [*map(resolve, shipped), *cached_models()]:
        with suppress(SocftError):
            found[model] = read_evaluation(model.folder)
    return {
        model: evaluation
        for model, evaluation in found.items()
        if wanted.task in (None, evaluation.task)
        and _is_of(wanted.chemistry or "", evaluation.chemistry or "")
        and (wanted.text or "").casefold()
        in f"{model.name} {evaluation.name} {evaluation.maker or ''}".casefold()
    }


def _is_of(wanted: str, chemistries: str) -> bool:
    return wanted.lower() in chemistries.lower() or wanted.lower() in chemistry_tags(chemistries)


def remote_models(wanted: Filter) -> list[dict[str, Any]]:
    """The socft models on the hub that the token can see, newest first."""
    from huggingface_hub import HfApi, constants, get_session

    from socft_hub.failures import explained

    tags = [tag.lower() for tag in ("socft", wanted.task, wanted.chemistry) if tag]
    query: dict[str, Any] = {"filter": tags, "author": wanted.owner, "search": wanted.text}
    with explained("socft list"):
        # Ask first: a listing retries for half a minute when the hub is down.
        get_session().get(f"{constants.ENDPOINT}/api/models?limit=1", timeout=constants.HF_HUB_ETAG_TIMEOUT)
        models = list(HfApi().list_models(**query, sort="last_modified", cardData=True))
    return [
        {
            "name": model.id,
            "revision": model.sha,
            "private": model.private,
            "modified": model.last_modified and model.last_modified.isoformat(),
            **{
                facet: ", ".join(values) or None
                for facet, values in facets_in(model.card_data and model.card_data.tags).items()
            },
        }
        for model in models
    ]


def facets_in(tags: object) -> dict[str, list[str]]:
    """The task and the chemistries among the tags of a socft card."""
    words = [tag for tag in tags if isinstance(tag, str)] if isinstance(tags, list) else []
    return {
        "task": [word for word in words if word in TASKS],
        "chemistry": [word for word in words if word not in OTHER_TAGS],
    }


def facts_of(evaluation: Evaluation) -> dict[str, Any]:
    result = headline(evaluation)
    return {
        "task": evaluation.task,
        "title": evaluation.name,
        "maker": evaluation.maker,
        "chemistry": evaluation.chemistry,
        "capacity_Ah": evaluation.capacity_Ah,
        "architecture": evaluation.architecture,
        "parameters": evaluation.parameters,
        "summary": evaluation.summary,
        "mae": result.errors.mae if result else None,
        "unit": evaluation.unit,
        "scenario": evaluation.headline_scenario,
        "simulated": bool(evaluation.data) and all(source.simulated for source in evaluation.data),
        "optimistic": bool(evaluation.split and evaluation.split.optimistic),
        "parent": evaluation.parent.model_dump() if evaluation.parent else None,
    }
