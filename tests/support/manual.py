"""Finds the `socft` commands in the manual, and parses them as the command line does."""

import re
import shlex
from functools import cache, wraps
from importlib import import_module
from itertools import dropwhile, pairwise, takewhile
from pathlib import Path

import pytest
import typer
from markdown_it import MarkdownIt

from socft import cli
from support.toy import run_socft

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SHELLS = ("", "sh", "bash", "shell", "console")
# A synopsis, such as `socft pretrain RECIPE [--out DIR]`, names flags but cannot be run.
PLACEHOLDER = re.compile(r"[A-Z_]+|\[.*|.*\]|\.\.\.|…")


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@cache
def commands():
    return typer.main.get_command(cli.application()).commands


def flags_of(command):
    return {flag for each in commands()[command].params for flag in each.opts + each.secondary_opts}


def examples(page):
    """The words after `socft` of each command in the page's shell blocks."""
    for token in _tokens(page):
        if token.type in ("code_block", "fence") and token.info.strip() in SHELLS:
            for line in re.sub(r"\\\n|\n\s+(?=\[)", " ", token.content).splitlines():
                for part in re.split(r"&&|\s\|\s|;\s", line.removeprefix("$ ").partition(" #")[0]):
                    if re.match(r"\s*(\w+=\S+ )*socft ", part):
                        words = list(dropwhile(lambda word: word != "socft", shlex.split(part)))[1:]
                        yield list(takewhile(lambda word: not re.match(r"2?>|<$|&$", word), words))


def mentions(page):
    """Likewise for the commands that its sentences and tables name."""
    spans = (span for token in _tokens(page) for span in token.children or () if span.type == "code_inline")
    return [span.content.split()[1:] for span in spans if span.content.startswith("socft ")]


def _tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def is_concrete(words):
    """A name may be in capitals, as in `--chemistry NMC`, unless it is the placeholder itself."""
    if words[0] not in commands() or "--help" in words:
        return False
    free_text = {
        flag: each.metavar
        for each in commands()[words[0]].params
        for flag in each.opts
        if each.metavar == "NAME"
    }
    return not any(
        PLACEHOLDER.fullmatch(word) and free_text.get(before, word) == word
        for before, word in pairwise(words)
    )


def parsed(words):
    """What the command's function would be given, or None if the command line refuses these words."""
    module, given = import_module(f"socft.cli.{words[0]}"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(module, "command", wraps(module.command)(lambda **keywords: given.append(keywords)))
        run_socft(*words)
    return given[0] if given else None
