"""The manual's commands parse, and those on the files in examples/ run in order, with brief training."""

import io
import re
import shlex
import shutil
import sys
from functools import partial
from itertools import cycle
from pathlib import Path

import pytest

import socft_cards
import socft_hub
from socft.learning import fitting
from socft.physics.dfn.parameter_sets import KNOWN_CELLS
from support import manual
from support.hubs import Served, pointed_at
from support.toy import run_socft

each_page = pytest.mark.parametrize("page", manual.PAGES, ids=manual.page_name)

INPUTS = ("LOG", "MODEL", "CSV", "TOML", "TABLE", "FILE")
OUTPUTS = ("--out", "--plot", "--bdf")
# Each is added to the commands that take it. The last value of a flag counts.
BRIEFLY = {"--steps-factor": ["0.002"], "--no-compare": [], "--seeds": ["1"], "--knot": ["60"]}
NEED_OTHER_MACHINES = {"--scheduler", "--device"}
NEVER_RUN = ("serve", "pretrain")  # one does not end, and the other trains for an hour
THINNED_BY = 5


@each_page
def test_the_commands_and_flags_that_a_page_names_exist(page):
    for command, *words in [*manual.examples(page), *manual.mentions(page)]:
        if not command.startswith("--") and not manual.PLACEHOLDER.fullmatch(command):
            assert command in manual.commands(), f"socft {command}"
            named = set(re.findall(r"(?<![\w-])--[a-z][\w-]*", " ".join(words)))
            assert named <= {"--help", *manual.flags_of(command)}, f"socft {command} {' '.join(words)}"


@each_page
def test_a_pages_examples_parse(page):
    for words in filter(manual.is_concrete, manual.examples(page)):
        assert manual.parsed(words) is not None, shlex.join(words)


class Reader:
    """Follows a page in a folder of its own. What it lacks, it takes from the pages that it has followed."""

    def __init__(self, folder, hub):
        self.folder, self.hub, self.user = folder, hub, "you"
        self.made, self.results = {}, {}
        self.names = {*socft_hub.shipped_names(), *KNOWN_CELLS, "auto"}
        self.names |= {f"socft/{name}" for name in socft_hub.shipped_names()}
        self.encodings = cycle(("cp1252", "gbk"))

    def follow(self, words):
        """Says whether the command was run. One that needs the reader's own files is not."""
        words = [each for word in words for each in _expanded(word)]
        given = manual.parsed(words)
        inputs = _inputs(words[0], given)
        for name in inputs:
            assert not name.startswith("examples/") or _is_there(name), f"{name} is not in the repository"
        if words[0] in NEVER_RUN or NEED_OTHER_MACHINES & set(words) or not all(map(self._has, inputs)):
            return False
        if words[0] in ("simulate", "submit") and not any(
            map(_is_there, inputs)
        ):  # a campaign, or a job's id
            return False
        if repo := given.get("push") or given.get("repo"):
            self.user = repo.partition("/")[0]
            self.names.add(repo)
        self._run(words, given)
        return True

    def _has(self, name):
        top = Path(name).parts[0]
        if not Path(top).exists() and top in self.made:
            _copy(self.made[top])
        return _is_there(name) or name in self.names or re.fullmatch(r"[\d.]+", name)

    def _run(self, words, given):
        if words[0] == "adapt" and (results := self.results.get(tuple(words))):
            for path in results:
                _copy(path)
            return
        flags, before = manual.flags_of(words[0]), set(Path.cwd().iterdir())
        brief = [word for flag, values in BRIEFLY.items() if flag in flags for word in (flag, *values)]
        brief += ["--trials", "2"] if given.get("trials") else []
        token = self.hub.store.accounts.issue(self.user)
        with pointed_at(self.hub.url, token, self.folder / "cache"), pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), next(self.encodings)))
            assert run_socft(*words, *brief) == 0, shlex.join(words)
        self.results[tuple(words)] = results = set(Path.cwd().iterdir()) - before
        self.made |= {path.name: path for path in results}


def _inputs(command, given):
    reading = (
        each.name
        for each in manual.commands()[command].params
        if (each.metavar in INPUTS or each.param_type_name == "argument")
        and each.opts[0] not in OUTPUTS
        and (command, each.name) != ("push", "repo")
    )
    values = (given[name] if isinstance(given[name], list | tuple) else [given[name]] for name in reading)
    return [str(value) for several in values for value in several if value is not None]


def _expanded(word):
    is_pattern = "*" in word and not Path(word).is_absolute()
    return (is_pattern and sorted(map(str, Path().glob(word)))) or [word]


def _is_there(name):
    return Path(name).exists()


def _copy(path):
    if not Path(path.name).exists():
        (shutil.copytree if path.is_dir() else shutil.copy)(path, path.name)


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """The long example keeps all its tests, on fewer rows. Plots have tests of their own."""
    folder = tmp_path_factory.mktemp("manual")
    log = shutil.copytree(manual.ROOT / "examples", folder / "examples") / "nmc58.csv"
    heading, *rows = log.read_text(encoding="utf-8").splitlines(keepends=True)
    log.write_text(heading + "".join(rows[::THINNED_BY]), encoding="utf-8")
    with Served(folder) as hub, pytest.MonkeyPatch.context() as patch:
        patch.setattr(socft_cards, "write_card", partial(socft_cards.write_card, plots=False))
        patch.setattr(fitting, "SCRATCH_STEP_LIMIT", 1000)
        yield Reader(folder, hub)


def _uses_examples(page):
    return any("examples/" in word for words in manual.examples(page) for word in words)


@pytest.mark.parametrize("page", list(filter(_uses_examples, manual.PAGES)), ids=manual.page_name)
def test_a_pages_examples_run(page, reader, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(reader.folder / "examples", "examples")
    followed = [words for words in filter(manual.is_concrete, manual.examples(page)) if reader.follow(words)]
    print(*(f"Ran: socft {shlex.join(words)}" for words in followed), sep="\n")
    if not followed:
        pytest.skip("its examples need a model that no earlier page makes, or the reader's own files")
