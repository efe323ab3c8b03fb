"""From a user's request to a run of the `socft` command, with only the models that the user may read."""

from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from socft_hub.errors import HubError
from socft_hub.layout import check_complete, is_model_file
from socft_hub.names import ORIGIN, in_ascii, name_after, origin_record, plain_name, split_remote
from socft_hub.server.jobs.options import Adaptation, Prediction
from socft_hub.server.jobs.process import OUT, Order
from socft_hub.server.refusal import Refusal
from socft_hub.server.settings import Settings
from socft_hub.server.store import Store
from socft_hub.server.store.accounts import BASELINE_OWNER
from socft_hub.server.store.history import File
from socft_hub.server.store.jobs import Job
from socft_hub.server.store.repos import Repo, check_repo_name

# The folders that uploads are kept in, each named for its flag.
UPLOAD_FIELDS = ("cell", "test", "checkups")
PREDICTION_S = 120.0
MOST_MODEL_BYTES = 200_000_000


class HeldModel(NamedTuple):
    repo: Repo
    commit: str
    files: dict[str, File]

    @property
    def size(self) -> int:
        return sum(file.blob.size for file in self.files.values())


def settled(store: Store, user: str, request: Adaptation, first_log: str) -> Adaptation:
    """The request with its repo named and its base pinned to a commit. It refuses what could not finish."""
    owner = store.organisations.writable_owner(user, request.repo_owner or request.owner or user)
    name = plain_name(request.name or "", kept="_")[:60].strip("-")
    if request.repo:
        check_repo_name(repo_name := request.repo_name)
    else:
        name = name or name_after(first_log, request.task or "soc")
        repo_name = _free_name(store, owner, in_ascii(name) or "cell")
    base = request.base
    if base and base != "auto":
        model = held_model(store, user, base)
        base = f"{model.repo.id}@{model.commit}"
    # The card is called as the repo is, unless that would lose the name's own letters.
    title = name if name and (request.repo or not name.isascii()) else None
    request = request.model_copy(update={"repo": f"{owner}/{repo_name}", "name": title, "base": base})
    check_rights(store, user, request)
    return request


def check_rights(store: Store, user: str, request: Adaptation) -> None:
    """Asked until the job ends, since a member can be removed or a repo opened meanwhile."""
    store.organisations.writable_owner(user, request.repo_owner)
    if not may_see(store, user, request):
        raise Refusal(403, "You may no longer read the model that this job starts from.")
    repo = store.repos.find("model", request.repo or "", user)
    if repo and not repo.private and not request.public:
        raise Refusal(409, f"{repo.id} is public. Ask for a public result, or choose another name.")


def may_see(store: Store, user: str, request: Adaptation) -> bool:
    """A job names its repo and its base, so it is hidden with them, even from whoever submitted it."""
    is_member = store.organisations.owner_for(user, request.repo_owner, "read")
    return bool(is_member) and not store.repos.is_hidden((request.base or "").partition("@")[0], user)


def limited_order(settings: Settings, arguments: list[str], files: dict[str, bytes]) -> Order:
    return Order(arguments, files, settings.job_minutes * 60, settings.job_memory_GB, settings.command)


def adaptation_order(store: Store, settings: Settings, job: Job) -> Order:
    request, uploads = job.request, store.jobs.uploads(job.id)
    files = {path.relative_to(uploads).as_posix(): path.read_bytes() for path in sorted(uploads.glob("*/*"))}
    arguments = ["adapt", *(f"--{Path(path).parent}={path}" for path in files), *request.flags()]
    if request.base == "auto":
        arguments.append("--base=auto")
    elif request.base:
        files |= model_contents(store, held_model(store, job.owner, request.base), "model")
        arguments.append("--base=./model")
    arguments.append(f"--out={OUT}/{request.name or request.repo_name}")
    return limited_order(settings, arguments, files)


def prediction_order(store: Store, settings: Settings, user: str, request: Prediction, log: Path) -> Order:
    model = held_model(store, user, request.model)
    files = {f"log/{log.name}": log.read_bytes(), **model_contents(store, model, "model")}
    arguments = ["predict", "./model", f"log/{log.name}", f"--out={OUT}", *request.flags()]
    return replace(limited_order(settings, arguments, files), seconds=PREDICTION_S)


def _free_name(store: Store, owner: str, first: str) -> str:
    """One that no repo and no waiting job has."""
    promised = {(job.request.repo or "").lower() for job in store.jobs.unfinished()}
    ids = (f"{owner}/{first}" + f"-{number}" * (number > 1) for number in count(1))
    free = next(n for n in ids if n.lower() not in promised and not store.repos.find("model", n, owner))
    return free.partition("/")[2]


def held_model(store: Store, user: str, name: str) -> HeldModel:
    """A model on this hub that the user may read. A bare name is a baseline's."""
    try:
        repo_id, revision = split_remote(name if "/" in name else f"{BASELINE_OWNER}/{name}")
    except HubError as error:
        raise Refusal(400, str(error)) from None
    repo = store.repos.get("model", repo_id, user)
    commit = store.history.resolve(repo, revision or "main")
    files = {path: file for path, file in store.history.files(repo, commit).items() if is_model_file(path)}
    try:
        check_complete(files, repo.id)
    except HubError as error:
        raise Refusal(400, str(error)) from None
    model = HeldModel(repo, commit, files)
    if model.size > MOST_MODEL_BYTES:
        raise Refusal(413, f"{repo.id} is too large for this hub to run.")
    return model


def model_contents(store: Store, model: HeldModel, folder: str) -> dict[str, bytes]:
    """Its files as an order carries them, with the record of where they came from."""
    contents = {path: store.blobs.path(file.blob.sha256).read_bytes() for path, file in model.files.items()}
    origin = origin_record(model.repo.id, model.commit, model.files["model.safetensors"].blob.sha256)
    return {f"{folder}/{path}": content for path, content in (contents | {ORIGIN: origin}).items()}
