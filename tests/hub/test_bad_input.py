"""Paths, markup, malformed bodies and the stated limits."""

import json
import struct
from html.parser import HTMLParser

import pytest

from socft_cards.files import dump_evaluation
from socft_cards.record import Parent
from support import records
from support.hubs import commit, create, ended, submit, upload

MARKUP = "\"'><script>alert(1)</script><img src=x onerror=alert(1)>"


@pytest.fixture
def hub(hub):
    create(hub.alice, "cell", private=False)
    return hub


def live_markup(html):
    """Whatever in a page could run, or load from elsewhere."""
    found = []

    class Finder(HTMLParser):
        def handle_starttag(self, tag, attributes):
            found.extend([tag] * (tag in ("script", "iframe", "object", "embed", "style")))
            for name, value in attributes:
                is_outside = name == "src" and value and not value.startswith("/")
                if name.startswith("on") or is_outside or (name == "href" and "javascript:" in value):
                    found.append((tag, name, value))

    Finder().feed(html)
    return found


@pytest.mark.parametrize(
    "path",
    ["../x", "a/../../x", "/etc/x", "a//b", ".", "..\\x", "C:x", ".git/config", "a/.. ", "a\0b", "a\nb"],
)
def test_a_commit_with_a_path_that_could_leave_a_folder_is_refused(hub, path):
    assert commit(hub.alice, "alice/cell", {"fine": b"1", path: b"2"}).status_code == 400
    assert hub.alice.get("/api/models/alice/cell").json()["siblings"] == []


@pytest.mark.parametrize(
    "path",
    [
        "/alice/cell/resolve/main/%2e%2e/%2e%2e/hub.sqlite",
        "/alice/cell/resolve/main/..%2F..%2Fhub.sqlite",
        "/alice/cell/resolve/main/..%5Chub.sqlite",
        "/api/models/alice/cell/tree/main/..%2F",
        "/static/%2e%2e/app.py",
        "/api/v1/jobs/..%2F..",
    ],
)
def test_dots_in_a_url_are_refused(hub, path):
    assert hub.alice.get(path).status_code == 400


@pytest.mark.parametrize("name", ["..", "a/b", "a--b", "x.git", "", "a b", "x" * 97, "x\n", MARKUP])
def test_an_odd_repo_name_is_refused(hub, name):
    assert hub.alice.post("/api/repos/create", json={"name": name}).status_code == 400


def test_an_uploads_name_and_options_stay_plain_values(hub):
    job = submit(hub.alice, name="../../-x; $(id) <b>.csv", freeze="a --push bob/x", column=["a=b", "c=d"])
    repo = ended(hub.alice, job.json())["repo"]
    assert hub.alice.get(f"/{repo}/resolve/main/config.json").json()["arguments"] == [
        *("adapt", "--cell=cell/x_id_b_.csv", "--column=a=b", "--column=c=d"),
        *("--freeze=a --push bob/x", "--out=out/x_id_b_-soc"),
    ]


@pytest.mark.parametrize("fields", [{"base": "../hub"}, {"out": "/x"}, {"capacity": "nan"}, {"task": "x"}])
def test_a_job_with_an_unknown_or_bad_field_is_refused_by_name(hub, fields):
    answer = submit(hub.alice, **fields)
    assert answer.status_code == 400
    assert any(word in answer.json()["error"] for word in (*fields, *fields.values()))


def test_markup_in_cards_names_and_messages_is_shown_as_text(hub):
    parent = Parent(name=MARKUP, revision=MARKUP, weights_sha256=MARKUP)
    record = records.adapted_soc(
        rows=5, name=MARKUP, summary=MARKUP, chemistry=MARKUP, maker=MARKUP, parent=parent
    )
    front_matter = f"---\ntags: {json.dumps([MARKUP])}\n---\n"
    readme = f"{front_matter}{MARKUP}\n\n[a](javascript:alert(1)) ![b](//x.invalid/p)"
    commit(hub.alice, "alice/cell", {"README.md": readme.encode(), MARKUP.replace("/", ""): b""})
    create(hub.alice, "model", private=False)
    commit(
        hub.alice,
        "alice/model",
        {"README.md": readme.encode(), "evaluation.json": dump_evaluation(record).encode()},
    )
    job = ended(hub.alice, submit(hub.alice, {"error": MARKUP}).json())
    pages = ["/", "/alice/cell", "/alice/model", f"/jobs/{job['id']}", "/alice/<script>", "/adapt"]
    pages += [upload(hub.alice, {"error": MARKUP}), upload(hub.alice, column_current=MARKUP)]
    for page in pages:
        answer = hub.alice.get(page, params={"search": "", "base": MARKUP}, headers={"Accept": "text/html"})
        assert "&lt;script&gt;" in answer.text, page
        assert live_markup(answer.text) == [], page
        assert "default-src 'none'" in answer.headers["content-security-policy"]
    assert live_markup(hub.alice.get("/", params={"search": MARKUP, "task": MARKUP}).text) == []
    assert live_markup(MARKUP)


@pytest.mark.parametrize("path", ["resolve/main/x.html", "resolve/main/x.svg", "report/main"])
def test_an_uploaded_page_is_served_in_a_sandbox(hub, path):
    commit(hub.alice, "alice/cell", dict.fromkeys(("x.html", "x.svg", "report.html"), MARKUP.encode()))
    headers = hub.nobody.get(f"/alice/cell/{path}").headers
    assert headers["content-security-policy"].startswith("sandbox; default-src 'none'")
    assert headers["x-content-type-options"] == "nosniff"


def test_front_matter_that_expands_without_end_or_would_break_a_client_is_refused(hub):
    levels = [f"a{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]" for n in range(12)]
    merges = [f"a{n + 1}: &a{n + 1} {{<<: [*a{n}, *a{n}]}}" for n in range(12)]
    odd = ["a: &a [*a]", "a: !!python/name:os.system", "- a list", "tags: 5", "a: !!bool x"]
    for lines in (["a0: &a0 x", *levels], ["a0: &a0 {x: 1}", *merges], *([line] for line in odd)):
        answer = commit(hub.alice, "alice/cell", {"README.md": "\n".join(["---", *lines, "---"]).encode()})
        assert (answer.status_code, "front matter" in answer.text) == (400, True)


@pytest.mark.parametrize(
    "line",
    [
        [],
        {"key": "file"},
        {"key": "x", "value": {"path": "a"}},
        {"key": "file", "value": {"path": 1}},
        {"key": "file", "value": {"path": "a", "content": "!"}},
    ],
)
def test_a_malformed_commit_changes_nothing(hub, line):
    assert commit(hub.alice, "alice/cell", {"fine": b"1"}, lines=[line]).status_code == 400
    assert len(hub.alice.get("/api/models/alice/cell/commits/main").json()) == 1


def test_a_path_cannot_be_both_file_and_folder(hub):
    assert commit(hub.alice, "alice/cell", {"a": b"1", "a/b": b"2"}).status_code == 400


def xet_upload(hub, xorb, repeats=1, sha256=None):
    grant = hub.alice.get("/api/models/alice/cell/xet-write-token/main").json()
    headers, record = {"Authorization": f"Bearer {grant['accessToken']}"}, struct.Struct("<32sIIII").pack
    hub.nobody.post(f"{grant['casUrl']}/v1/xorbs/default/{'0' * 64}", content=xorb, headers=headers)
    shard = bytes(48) + record(b"file", bool(sha256) << 30, repeats, 0, 0) + record(b"", 0, 0, 0, 1) * repeats
    shard += (record(sha256, 0, 0, 0, 0) if sha256 else b"") + record(b"\xff" * 32, 0, 0, 0, 0)
    return hub.nobody.post(f"{grant['casUrl']}/v1/shards", content=shard, headers=headers).status_code


def chunk(content, scheme=0):
    size = len(content).to_bytes(3, "little")
    return b"\0" + size + bytes([scheme]) + size + content


def test_a_damaged_xet_upload_is_refused(hub):
    assert xet_upload(hub, chunk(b"whole")) == 200
    assert xet_upload(hub, chunk(b"whole"), sha256=b"another") == 400
    for damaged in (chunk(b"cut short")[:-2], chunk(b"not lz4", scheme=1), chunk(b"x", scheme=9), b""):
        assert xet_upload(hub, damaged) == 400


def test_the_upload_limit_holds_on_every_way_in(make_hub):
    hub, large = make_hub(upload_MB=1), bytes(1_100_000)
    create(hub.alice, "cell")
    offer = {"files": [{"path": "large", "size": len(large)}]}
    answers = [
        hub.alice.post("/api/models/alice/cell/preupload/main", json=offer),
        commit(hub.alice, "alice/cell", {"large": large}),
        hub.alice.post("/api/models/alice/cell/commit/main", content=iter([large])),  # no Content-Length
        hub.alice.post("/api/v1/jobs", files={"cell": ("large.csv", large)}),
        hub.nobody.post("/api/validate-yaml", json={"content": "x" * 6_000_000}),
    ]
    assert [answer.status_code for answer in answers] == [413] * 5
    assert xet_upload(hub, chunk(bytes(100_000)), repeats=20) == 413


def test_the_request_rate_is_limited_for_each_caller(make_hub):
    hub = make_hub(requests_per_minute=3)
    answers = [hub.alice.get("/api/models") for _ in range(4)]
    assert [answer.status_code for answer in answers] == [200, 200, 200, 429]
    assert 0 < int(answers[-1].headers["retry-after"]) <= 60
    assert hub.bob.get("/api/models").status_code == 200


def test_a_full_queue_refuses_until_a_job_ends(make_hub):
    hub = make_hub(queue_length=2, run_jobs=False)
    first, second, third = (submit(hub.alice) for _ in range(3))
    assert (second.json()["ahead"], third.status_code) == (1, 429)
    hub.alice.post(f"/api/v1/jobs/{first.json()['id']}/cancel")
    assert submit(hub.alice).status_code == 202
