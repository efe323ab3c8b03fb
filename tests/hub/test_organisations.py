"""Organisations: their members, their repos through the stock client, and jobs that publish there."""

import hashlib

import pytest
from huggingface_hub import HfApi, errors

import socft_hub
from socft_hub import HubError
from support import records
from support.hubs import (
    are_gone,
    commit,
    create,
    ended,
    eventually,
    found_lab,
    pointed_at,
    processes_of,
    publish,
    submit,
)
from support.toy import run_socft

MEMBERS = "/api/v1/organisations/lab/members"


@pytest.fixture
def hub(hub):
    found_lab(hub.alice, bob="write", carol="read")
    return hub


def test_a_team_shares_a_private_model_through_the_stock_client(served, model_folder, tmp_path):
    organisations = served.store.organisations
    organisations.create("team", "alice")
    organisations.set_role("team", "bob", "read")
    with pointed_at(served.url, served.tokens["alice"], tmp_path / "alice"):
        pushed = socft_hub.push(model_folder, "alice/to-share")
        HfApi().move_repo("alice/to-share", "team/cell")
    with pointed_at(served.url, served.tokens["bob"], tmp_path / "bob"):
        api = HfApi()
        assert [member.username for member in api.list_organization_members("team")] == ["alice", "bob"]
        assert [(model.id, model.private) for model in api.list_models(author="team")] == [
            ("team/cell", True)
        ]
        assert socft_hub.resolve("team/cell").revision == pushed.revision
        with pytest.raises(HubError, match="bob may only read in team"):
            socft_hub.push(model_folder, "team/cell")
        organisations.set_role("team", "bob", "write")
        socft_hub.push(model_folder, "team/second")
        api.upload_file(repo_id="team/cell", path_in_repo="large.bin", path_or_fileobj=bytes(6_000_000))
        assert [commit.authors for commit in api.list_repo_commits("team/cell")][:2] == [["bob"], ["alice"]]
        organisations.set_role("team", "bob", None)
        with pytest.raises(errors.RepositoryNotFoundError):
            api.model_info("team/cell")
        with pytest.raises(HubError, match="no such repo"):  # though it is in his cache
            socft_hub.resolve("team/cell")


def test_a_job_publishes_to_the_organisation(hub):
    job = ended(hub.bob, submit(hub.bob, owner="LAB").json())
    assert (job["state"], job["repo"]) == ("done", "lab/cell-soc")
    assert hub.carol.get("/api/models/lab/cell-soc").json()["private"]
    assert submit(hub.carol, repo="lab/mine").status_code == 403


@pytest.mark.parametrize("fields", [{"repo": "lab/new"}, {"base": "lab/base"}])
def test_removing_a_member_stops_their_job(hub, fields):
    publish(hub.alice, "lab/base", records.adapted_soc(rows=5))
    job = submit(hub.bob, {"seconds": 100}, **fields).json()
    processes = processes_of(hub.bob, job)
    hub.alice.delete(f"{MEMBERS}/bob").raise_for_status()
    assert hub.bob.get("/api/v1/jobs").json() == []
    eventually(lambda: are_gone(processes) and not list(hub.store.folder.rglob("cell.csv")), seconds=20)
    assert hub.store.jobs.get(job["id"], "bob").state == "failed"


def test_a_job_whose_owner_may_no_longer_write_publishes_nothing(hub, tmp_path):
    job = submit(hub.bob, {"until": str(tmp_path / "go")}, owner="lab").json()
    processes_of(hub.bob, job)
    hub.alice.put(f"{MEMBERS}/bob", json={"role": "read"}).raise_for_status()
    (tmp_path / "go").touch()
    assert "writes only under bob/" in ended(hub.bob, job)["error"]
    assert hub.alice.get("/api/models").json() == []


def test_removing_a_member_ends_their_upload_grants(hub):
    create(hub.bob, "lab/cell")
    offer = {"operation": "upload", "objects": [{"oid": hashlib.sha256(b"x").hexdigest(), "size": 1}]}
    granted = hub.bob.post("/lab/cell.git/info/lfs/objects/batch", json=offer).json()["objects"][0]
    statuses = [hub.nobody.put(granted["actions"]["upload"]["href"], content=b"x").status_code]
    hub.alice.delete(f"{MEMBERS}/bob")
    statuses.append(hub.nobody.put(granted["actions"]["upload"]["href"], content=b"x").status_code)
    assert statuses == [200, 401]


def test_a_commit_whose_sender_is_removed_while_it_uploads_is_refused(hub):
    def body():
        yield b'{"key": "header", "value": {"summary": "Late"}}\n'
        hub.store.organisations.set_role("lab", "bob", None)
        yield b'{"key": "file", "value": {"path": "a", "content": "eA=="}}\n'

    create(hub.bob, "lab/cell")
    assert hub.bob.post("/api/models/lab/cell/commit/main", content=body()).status_code == 404
    assert hub.alice.get("/api/models/lab/cell").json()["siblings"] == []


def test_users_and_organisations_never_share_a_name(hub):
    statuses = [
        hub.erin.post("/api/v1/organisations", json={"name": n}).status_code for n in ("Bob", "LAB", "socft")
    ]
    assert statuses == [409, 409, 400]
    with pytest.raises(HubError, match="is an organisation"):
        hub.store.accounts.issue("Lab")


def test_anyone_may_leave_but_the_last_admin(hub):
    assert hub.carol.delete(f"{MEMBERS}/carol").status_code == 200
    assert hub.alice.delete(f"{MEMBERS}/alice").status_code == 409
    assert hub.alice.put(f"{MEMBERS}/alice", json={"role": "read"}).status_code == 409
    assert hub.alice.put(f"{MEMBERS}/nobody", json={"role": "read"}).status_code == 404
    assert hub.store.organisations.members("lab") == {"alice": "admin", "bob": "write"}


def test_only_an_organisation_with_no_repo_can_be_deleted(hub):
    create(hub.alice, "lab/cell")
    assert hub.alice.delete("/api/v1/organisations/lab").status_code == 409
    hub.alice.post(
        "/api/repos/move", json={"fromRepo": "lab/cell", "toRepo": "alice/cell"}
    ).raise_for_status()
    assert hub.alice.delete("/api/v1/organisations/lab").status_code == 200
    assert hub.bob.get("/api/whoami-v2").json()["orgs"] == []


def test_sharing_never_replaces_a_repo_and_a_job_follows_its_model(hub):
    job = ended(hub.bob, submit(hub.bob).json())
    create(hub.alice, "lab/cell-soc")
    commit(hub.alice, "lab/cell-soc", {"a": b"the lab's"})
    assert hub.bob.post("/bob/cell-soc/share", data={"to": "lab"}).status_code == 409
    hub.bob.post(
        "/api/repos/move", json={"fromRepo": "bob/cell-soc", "toRepo": "lab/bobs"}
    ).raise_for_status()
    assert ended(hub.bob, job)["repo"] == "lab/bobs"


def test_the_operator_founds_an_organisation_and_sets_its_members(hub, capsys):
    def member(text):
        return run_socft("serve", "--folder", hub.store.folder, "--member", text)

    assert [member(text) for text in ("new/erin=read", "new/erin=admin", "lab/bob=none", "lab/bob")] == [
        1,
        0,
        0,
        1,
    ]
    assert hub.store.organisations.of("erin") == {"new": "admin"} and hub.store.organisations.of("bob") == {}
