"""`.eval_results`, which the public Hub takes only for a registered benchmark and under its task ids."""

from contextlib import suppress
from pathlib import PurePosixPath
from typing import Any

import yaml
from huggingface_hub import HfApi, constants, errors

from socft_cards import Evaluation
from socft_cards.metadata import eval_results, tested_on
from socft_hub.client import Listing, download
from socft_hub.dataset_logs import dataset_splits
from socft_hub.errors import HubError

REGISTERED = "benchmark:official"
TASKS_FILE = "eval.yaml"


def benchmark_results(evaluation: Evaluation) -> str | None:
    """The model's results for each task of a benchmark whose whole split was its test logs."""
    if not (sources := tested_on(evaluation)):
        return None
    repo, revision = sources[0].repo or "", sources[0].revision
    # The dataset may be gone, closed to this token, or on another hub than this one.
    with suppress(errors.RepositoryNotFoundError, errors.RevisionNotFoundError, HubError):
        info = HfApi().dataset_info(repo, revision=revision, timeout=constants.HF_HUB_ETAG_TIMEOUT)
        paths = [file.rfilename for file in info.siblings or []]
        if REGISTERED in (info.tags or []) and TASKS_FILE in paths:
            listing = Listing(repo, "dataset", revision, paths, info.sha)
            names = sorted(source.name for source in sources)
            scored = {task["id"] for task in _tasks(listing) if _logs_of(listing, task) == names}
            return eval_results(evaluation, scored)
    return None


def _tasks(listing: Listing) -> list[dict[str, Any]]:
    with suppress(yaml.YAMLError, TypeError, KeyError, AttributeError):
        tasks = yaml.safe_load((download(listing, [TASKS_FILE]).folder / TASKS_FILE).read_bytes())["tasks"]
        return [task for task in tasks if isinstance(task.get("id"), str)]
    return []


def _logs_of(listing: Listing, task: dict[str, Any]) -> list[str]:
    splits = dataset_splits(listing, task.get("config", "default"))
    return sorted(PurePosixPath(path).name for path in splits.get(str(task.get("split", "test")), []))
