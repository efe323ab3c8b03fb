"""Windows gives a redirected command its legacy code page."""

import io
import json
import sys

import pytest

from socft import cli
from socft.support.streams import prepare_output
from support.manual import ROOT
from support.toy import run_socft, toy_log

pytestmark = pytest.mark.parametrize("encoding", ["cp1252", "gbk"])

NAME = "电芯 é 😀"
MODEL = ROOT / "tests" / "release" / "0.1.0" / "observer"


def redirected(monkeypatch, encoding):
    streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
    monkeypatch.setattr(sys, "stdout", streams[0])
    monkeypatch.setattr(sys, "stderr", streams[1])
    return streams[0].buffer


def test_a_sign_becomes_its_nearest_and_any_character_can_be_written(monkeypatch, encoding):
    output = redirected(monkeypatch, encoding)
    prepare_output(as_json=False)
    print("−20 😀")
    print("".join(map(chr, range(0, 0x11000, 3))))
    assert output.getvalue().startswith(rb"-20 \U0001f600")


def test_every_commands_help_is_shown(monkeypatch, encoding):
    for command in cli.COMMANDS:
        output = redirected(monkeypatch, encoding)
        assert run_socft(command, "--help") == 0
        assert "--help" in output.getvalue().decode(encoding)


def test_text_is_in_the_code_page_and_json_is_utf8(monkeypatch, encoding, tmp_path):
    log = tmp_path / f"{NAME}.csv"
    toy_log(-20).write_csv(log)
    text = redirected(monkeypatch, encoding)
    assert run_socft("evaluate", MODEL, log, "--capacity", 2) == 0
    assert "-20" in text.getvalue().decode(encoding)
    record = redirected(monkeypatch, encoding)
    assert run_socft("evaluate", MODEL, log, "--capacity", 2, "--json") == 0
    assert NAME in str(json.loads(record.getvalue().decode("utf-8")))
