"""The card's machine-readable half, in the Hugging Face Hub's conventions."""

import re
from collections.abc import Collection
from typing import Any

import yaml

from socft_cards import comparison
from socft_cards.record import DataSource, Evaluation, Result
from socft_cards.wording import one_line, task_label

# The Hub's fixed list has no state-estimation task; this is the nearest.
PIPELINE = "tabular-regression"
RESULTS_FILE = ".eval_results/socft.yaml"
_REPO_ID = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)


def front_matter(evaluation: Evaluation) -> str:
    fields = {
        "library_name": "socft",
        "pipeline_tag": PIPELINE,
        "license": _slug(evaluation.licence),
        **_lineage(evaluation),
        "datasets": sorted({source.repo for source in _hub_sources(evaluation.data) if source.repo}),
        "maker": one_line(evaluation.maker or ""),
        "capacity_Ah": evaluation.capacity_Ah and round(evaluation.capacity_Ah, 3),
        "tags": _tags(evaluation),
        "model-index": _model_index(evaluation),
    }
    return f"---\n{_dump({key: value for key, value in fields.items() if value})}---\n"


def tested_on(evaluation: Evaluation) -> list[DataSource]:
    """The test logs, if all are from one commit of a Hub dataset and the model never learned from them."""
    tests = [source for source in evaluation.data if source.use == "test"]
    return tests if _sole_dataset(tests) and not comparison.is_optimistic(evaluation) else []


def eval_results(evaluation: Evaluation, task_ids: Collection[str]) -> str | None:
    """The Hub's form of results on a benchmark, for those of its task ids that name one of our figures."""
    entries = [
        {
            "dataset": {"id": source.repo, "task_id": task_id, "revision": source.revision},
            "value": metric["value"],
            "notes": metric["name"],
        }
        for source in tested_on(evaluation)[:1]
        for result in comparison.own_results(evaluation)
        for metric in _metrics(evaluation, result)
        if (task_id := _task_id(evaluation, result, metric)) in task_ids
    ]
    return _dump(entries) if entries else None


def chemistry_tags(chemistry: str | None) -> list[str]:
    """A tag for each cathode in a list such as "NMC811 / graphite, LFP", and for the family of NMC811."""
    members = [_slug(member) for member in re.split(r",|/| and ", chemistry or "")]
    cathodes = [member for member in members if member and not member.startswith("graphite")]
    families = [re.sub(r"^([a-z]{3,4})-?\d+$", r"\1", cathode).replace("ncm", "nmc") for cathode in cathodes]
    return list(dict.fromkeys([*families, *cathodes]))


def _task_id(evaluation: Evaluation, result: Result, metric: dict[str, Any]) -> str:
    return _slug(f"{evaluation.task}-{result.scenario}-{metric['type']}")


def _dump(value: object) -> str:
    return yaml.safe_dump(value, sort_keys=False, allow_unicode=True, width=1000)


def _slug(text: str) -> str:
    return re.sub(r"[^\w.]+", "-", text.lower()).strip("-")


def _lineage(evaluation: Evaluation) -> dict[str, str | None]:
    """`base_model` must be a Hub id, which the name of a shipped baseline or a folder is not."""
    parent = evaluation.parent
    if parent is None or not _REPO_ID.fullmatch(parent.name):
        return {}
    revision = one_line(parent.revision or "")
    return {"base_model": parent.name, "base_model_relation": "finetune", "base_model_revision": revision}


def _tags(evaluation: Evaluation) -> list[str]:
    chemistries = chemistry_tags(evaluation.chemistry)
    tags = ["socft", "battery", _slug(task_label(evaluation.task)), _slug(evaluation.task), *chemistries]
    if evaluation.data and all(source.simulated for source in evaluation.data):
        tags.append("simulated-data")
    return list(dict.fromkeys(tags))


def _hub_sources(sources: list[DataSource]) -> list[DataSource]:
    return [source for source in sources if _REPO_ID.fullmatch(source.repo or "")]


def _sole_dataset(sources: list[DataSource]) -> DataSource | None:
    is_sole = _hub_sources(sources) == sources and len({(s.repo, s.revision) for s in sources}) == 1
    return sources[0] if is_sole else None


def _model_index(evaluation: Evaluation) -> list[dict[str, Any]]:
    lead = comparison.headline(evaluation)
    source = _sole_dataset(evaluation.data)
    results = [
        {
            "task": {"type": PIPELINE, "name": one_line(task_label(evaluation.task))},
            "dataset": {
                "type": source.repo if source else "held-out",
                "name": one_line(f"Held-out data, {result.scenario}"),
                "config": one_line(result.scenario),
            },
            "metrics": _metrics(evaluation, result),
        }
        for result in sorted(comparison.own_results(evaluation), key=lambda result: result is not lead)
    ]
    return [{"name": one_line(evaluation.name), "results": results}] if results else []


def _metrics(evaluation: Evaluation, result: Result) -> list[dict[str, Any]]:
    unit = evaluation.unit + ", optimistic split" * comparison.is_optimistic(evaluation)
    metrics = [
        ("mae", f"MAE ({unit})", result.errors.mae),
        ("rmse", f"RMSE ({unit})", result.errors.rmse),
        ("max_error", f"Maximum error ({unit})", result.errors.max),
        ("coverage", "Coverage of the 90 % interval", result.coverage),
    ]
    return [
        {"type": kind, "name": one_line(name), "value": round(value, 4)}
        for kind, name, value in metrics
        if value is not None
    ]
