"""Who may do what, on every route."""

import hashlib
import re

import pytest

from socft_hub.server import app
from support import records
from support.hubs import commit, create, found_lab, publish, settled_page, submit, upload

SECRET = b"the cell's secret"
SHA256 = hashlib.sha256(SECRET).hexdigest()
NAME = "hushed"  # of the repo, and of its maker and chemistry
ROUTES = [
    f"{method} {route.path}"
    for module in app.ROUTERS
    for route in module.router.routes
    for method in sorted(route.methods)
]
# A route is taken to reach something private unless it is listed here, so a new one is tested by default.
OPEN = {
    "GET /",
    "GET /health",
    "GET /sign-in",
    "GET /static/hub.css",
    "GET /static/icon.svg",
    "GET /api/{kinds:repo_kinds}",
    "POST /api/validate-yaml",
    "POST /sign-out",
}
OWN_ACCOUNT = {
    *("GET /api/whoami-v2", "GET /api/v1/jobs", "GET /jobs", "GET /adapt", "GET /-/try", "POST /-/try"),
    *("GET /-/organisations", "POST /-/organisations", "POST /api/v1/organisations"),
}
# These take a token or a grant in another place than the header, and have tests of their own.
BY_OTHER_MEANS = ("POST /sign-in", "PUT /lfs/", "POST /xet/")
READING_POSTS = ("paths-info/{revision}", "/api/v1/predict", "/-/exports")


def kind_of(route):
    if route.startswith(BY_OTHER_MEANS):
        return "other"
    if route in OPEN | OWN_ACCOUNT:
        return "open" if route in OPEN else "account"
    if re.search(r"\{(job|upload|export)_id", route):
        return "personal"
    if (route.startswith(("GET", "HEAD")) and "write" not in route) or route.endswith(READING_POSTS):
        return "read"
    return "admin" if "{organisation}" in route or route.endswith(("/move", "/share")) else "write"


def furnish(hub, owner, private=True, kind="model", user="alice"):
    """Alice's repo, and the user's job, upload and export. In the lab bob writes, carol reads, dave left."""
    found_lab(hub.alice, bob="write", carol="read", dave="write")
    repo, files = f"{owner}/{NAME}", dict.fromkeys(("data/log.csv", "report.html"), SECRET)
    publish(hub.alice, repo, records.adapted_soc(rows=5, maker=NAME, chemistry=NAME), private, SECRET, files)
    if kind == "dataset":
        create(hub.alice, repo, private, kind)
        commit(hub.alice, repo, files, kind=kind).raise_for_status()
    for ref in ("tag/main", "branch/old"):
        hub.alice.post(f"/api/{kind}s/{repo}/{ref}", json={"tag": "old-tag"}).raise_for_status()
    theirs = belongings(getattr(hub, user), repo)
    hub.alice.delete("/api/v1/organisations/lab/members/dave").raise_for_status()
    return {"owner": owner, "name": NAME, "organisation": "lab", "kind": kind, **theirs}


def belongings(client, repo):
    tried = upload(client)
    client.post(f"{tried}/ranking")
    client.post(f"{tried}/estimates", data={"first": repo})
    export = client.post("/-/exports", data={"model": repo}).url.path
    for page in (f"{tried}/ranking", f"{tried}/estimates", export):
        assert NAME in settled_page(client, page).text
    job = submit(client, repo=repo, base=repo, public="true").json()
    return {
        "job_id": job["id"],
        "upload_id": tried.rpartition("/")[2],
        "export_id": export.rpartition("/")[2],
    }


def ask(client, route, things):
    """The request that works on these things for whoever has the right."""
    (method, path), kind, repo = route.split(), things["kind"], "{owner}/{name}".format(**things)
    parts = {"kinds:repo_kinds": f"{kind}s", "kinds:repo_prefix": "datasets/" * (kind == "dataset")}
    parts |= {"side": "first", "user": "erin", "path:path": "data" if "/tree/" in path else "data/log.csv"}
    refs = {"DELETE tag": "old-tag", "DELETE branch": "old", "POST branch": "new"}
    parts["revision"] = refs.get(f"{method} {path.split('/')[-2]}", "main")
    path = re.sub(r"\{(.+?)\}", lambda part: (parts | things).get(part[1], SHA256), path)
    return client.request(method, path, follow_redirects=False, **content_of(method, path, repo, kind))


def content_of(method, path, repo, kind):
    owner, name = repo.split("/")
    if method in ("GET", "HEAD"):
        return {}
    if path == "/api/v1/predict":
        return {"files": {"log": ("log.csv", b"{}")}, "data": {"model": repo}}
    if path in ("/api/v1/jobs", "/adapt", "/-/try"):
        fields = {} if "try" in path else {"repo": repo, "public": "true"}
        return {"files": {"cell": ("log.csv", b"{}")}, "data": fields}
    if re.fullmatch(r"/-/try/\w+", path):
        return {"data": {"capacity": "2"}}
    if path.startswith("/-/") or path.endswith("/share"):
        return {"data": {"model": repo, "first": repo, "name": "new", "user": "erin"}}
    if "/commit/" in path:
        return {"content": '{"key": "header", "value": {"summary": "A change"}}'}
    body = {"name": "new" if "organisations" in path else name, "organization": owner, "type": kind}
    body |= {"visibility": "private", "tag": "v1", "role": "read", "fromRepo": repo, "toRepo": "moved"}
    return {"json": body | {"content": "", "files": [], "operation": "upload", "objects": []}}


def everything_in(hub):
    tables = ("repos", "refs", "jobs")
    rows = [tuple(row) for table in tables for row in hub.store.database.rows(f"SELECT * FROM {table}")]
    return rows, hub.store.organisations.members("lab")


def is_refused(answer):
    return answer.status_code in (401, 403, 404) or answer.headers.get("location") == "/sign-in"


# Who may do what to the lab's private repo.
RIGHTS = {
    "alice": {"open", "account", "read", "write", "admin", "personal"},
    "bob": {"open", "account", "read", "write"},
    "carol": {"open", "account", "read"},
    "dave": {"open", "account"},
    "erin": {"open", "account"},
    "nobody": {"open"},
}


@pytest.mark.parametrize(("owner", "kind"), [("lab", "model"), ("lab", "dataset"), ("alice", "model")])
def test_a_private_repo_and_its_jobs_look_absent_to_all_but_its_members(make_hub, owner, kind):
    hub = make_hub(run_jobs=False)
    things = furnish(hub, owner, kind=kind)
    absent = things | {"name": "absent", "organisation": "abs"}
    absent |= {key: "0" * len(things[key]) for key in ("job_id", "upload_id", "export_id")}
    before = everything_in(hub)
    for caller in ("nobody", "erin", "dave", *(["bob"] if owner == "alice" else [])):
        client = getattr(hub, caller)
        for route in (route for route in ROUTES if caller != "bob" or "{organisation}" not in route):
            answer, is_allowed = ask(client, route, things), kind_of(route) in RIGHTS[caller] & RIGHTS["erin"]
            assert SECRET not in answer.content, (caller, route)
            if is_allowed:
                assert not is_refused(answer), (caller, route)
                assert NAME not in answer.text and things["job_id"] not in answer.text, (caller, route)
                continue
            assert is_refused(answer), (caller, route)
            other, text = ask(client, route, absent), answer.text.replace(NAME, "absent")
            assert other.status_code == answer.status_code, (caller, route)
            assert other.text == text.replace(things["job_id"], absent["job_id"]), (caller, route)
    assert everything_in(hub) == before


@pytest.mark.parametrize("caller", ["alice", "bob", "carol"])
def test_each_member_has_the_rights_of_their_role_and_no_more(make_hub, caller):
    """It also shows that the sweep above asks for things that exist."""
    hub = make_hub(run_jobs=False)
    things = furnish(hub, "lab")
    client, repo = getattr(hub, caller), hub.store.repos.get("model", f"lab/{NAME}", "alice")
    # What changes or deletes a thing comes after what reads it.
    last = ("upload_id}", "/delete", "/api/repos/delete")
    for route in sorted(ROUTES, key=lambda r: (r[:3] != "GET", *(r.endswith(end) for end in last[::-1]))):
        if kind_of(route) != "other":
            answer = ask(client, route, things)
            assert is_refused(answer) != (kind_of(route) in RIGHTS[caller]), route
            assert answer.status_code not in (400, 422, 500), route
            if route.endswith(("/move", "/share")):
                hub.store.move(repo, "lab", NAME)


def test_a_removed_member_loses_what_they_made_from_the_labs_models(make_hub):
    hub = make_hub(run_jobs=False)
    things = furnish(hub, "lab", user="dave")
    for route in (route for route in ROUTES if kind_of(route) == "personal" and route.startswith("GET")):
        answer = ask(hub.dave, route, things)
        assert NAME not in answer.text and SECRET not in answer.content, route
        assert is_refused(answer) == ("{side}" in route or "{upload_id}" not in route), route


@pytest.mark.parametrize("owner", ["alice", "lab"])
def test_only_a_writers_write_token_changes_a_public_repo(make_hub, owner):
    hub = make_hub(run_jobs=False)
    things = furnish(hub, owner, private=False)
    before = everything_in(hub)
    for client in (hub.nobody, hub.reader, hub.carol, hub.dave, hub.erin):
        for route in ROUTES:
            if kind_of(route) in ("write", "admin") or route.endswith("/cancel"):
                assert is_refused(ask(client, route, things)), route
        assert client.get(f"/{owner}/{NAME}/resolve/main/data/log.csv").content == SECRET
    assert everything_in(hub) == before


def test_knowing_a_private_files_hash_gives_nothing(hub):
    create(hub.alice, "cell")
    commit(hub.alice, "alice/cell", {"log.csv": SECRET})
    create(hub.bob, "mine")
    large = {"oid": SHA256, "size": len(SECRET)}
    batch = hub.bob.post(
        "/bob/mine.git/info/lfs/objects/batch", json={"operation": "upload", "objects": [large]}
    )
    upload = batch.json()["objects"][0]["actions"]["upload"]["href"]
    assert hub.nobody.put(upload, content=b"a guess").status_code == 400
    claim = commit(hub.bob, "bob/mine", lines=[{"key": "lfsFile", "value": {"path": "log.csv", **large}}])
    assert claim.status_code == 400


def test_a_private_commit_cannot_be_reached_through_another_repo(hub):
    create(hub.alice, "cell")
    revision = commit(hub.alice, "alice/cell", {"log.csv": SECRET}).json()["commitOid"]
    create(hub.bob, "mine")
    assert hub.bob.get(f"/bob/mine/resolve/{revision}/log.csv").status_code == 404
    assert hub.bob.post("/api/models/bob/mine/branch/b", json={"startingPoint": revision}).status_code == 404


def test_a_job_cannot_start_from_anothers_private_model(make_hub):
    hub = make_hub(run_jobs=False)
    publish(hub.alice, "alice/cell", records.adapted_soc(rows=5))
    assert submit(hub.bob, base="alice/cell").status_code == 404
    assert submit(hub.alice, base="alice/cell").status_code == 202


def test_revoking_a_token_ends_its_sessions_and_upload_grants(hub):
    create(hub.alice, "cell")
    grant = hub.alice.get("/api/models/alice/cell/xet-write-token/main").json()
    xorb = (
        f"{grant['casUrl']}/v1/xorbs/default/{SHA256}",
        {"Authorization": f"Bearer {grant['accessToken']}"},
    )
    hub.nobody.post("/sign-in", data={"token": hub.tokens["alice"]})

    def statuses():
        answers = (
            hub.alice.get("/api/whoami-v2"),
            hub.nobody.get("/jobs"),
            hub.bob.post(xorb[0], headers=xorb[1]),
        )
        return [answer.status_code for answer in answers]

    assert statuses() == [200, 200, 200]
    hub.store.accounts.revoke(hub.tokens["alice"].split("_")[1])
    assert statuses() == [401, 401, 401]


def test_no_token_or_session_is_stored(hub):
    hub.nobody.post("/sign-in", data={"token": hub.tokens["alice"]})
    stored = b"".join(path.read_bytes() for path in hub.store.folder.rglob("*") if path.is_file())
    for secret in (hub.tokens["alice"].rpartition("_")[2], hub.nobody.cookies["socft_session"]):
        assert secret.encode() not in stored


@pytest.mark.parametrize(
    ("origin", "status"),
    [("http://testserver", 200), ("http://testserver:81", 403), ("null", 403), (None, 403)],
)
def test_a_cookie_writes_only_from_the_hubs_own_pages(hub, origin, status):
    hub.nobody.post("/sign-in", data={"token": hub.tokens["alice"]})
    headers = {"Origin": origin} if origin else {}
    assert hub.nobody.post("/api/repos/create", json={"name": "cell"}, headers=headers).status_code == status


def test_a_hub_on_loopback_answers_only_to_its_own_names(make_hub):
    hub = make_hub(hosts=frozenset({"localhost"}))
    assert hub.nobody.get("/health", headers={"Host": "localhost:8765"}).status_code == 200
    assert hub.nobody.get("/health", headers={"Host": "other.invalid:8765"}).status_code == 421


def test_behind_a_tls_proxy_links_and_cookies_follow_its_address(make_hub):
    hub = make_hub(url="https://hub.invalid")
    assert create(hub.alice, "cell").json()["url"] == "https://hub.invalid/alice/cell"
    signed_in = hub.nobody.post("/sign-in", data={"token": hub.tokens["alice"]}, follow_redirects=False)
    assert {"Secure", "HttpOnly"} <= set(signed_in.headers["set-cookie"].split("; "))
