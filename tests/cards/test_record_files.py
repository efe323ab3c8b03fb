import json
import subprocess
import sys
from pathlib import Path

import pytest

from socft_cards import files, parse_evaluation, read_evaluation, write_card
from socft_cards.errors import RecordError
from support.records import adapted_soc, bare

FORMAT_1 = Path(__file__).parent / "fixtures" / "format-1.json"


def changed(**changes):
    return json.dumps(json.loads(FORMAT_1.read_text()) | changes)


def test_a_record_of_format_1_still_opens_and_makes_a_card(tmp_path):
    """The fixture stands for files that users hold. Never rewrite it: add a migration."""
    record = read_evaluation(FORMAT_1)
    assert record.parent.name == "acme/soc-base"
    assert record.results[1].by_temperature_C[-10].mae == 1.738
    assert record.reductions[0].factor_range == (3.9, 8.0)
    write_card(record, tmp_path, plots=False)
    assert "1.12 points" in (tmp_path / "README.md").read_text(encoding="utf-8")


def test_a_written_record_reads_back_equal(tmp_path):
    write_card(adapted_soc(), tmp_path, plots=False)
    assert read_evaluation(tmp_path) == adapted_soc()


def test_a_record_is_written_in_the_oldest_format_that_holds_it():
    plain, made = adapted_soc(), adapted_soc().model_copy(update={"maker": "Acme"})
    documents = [json.loads(files.dump_evaluation(record)) for record in (plain, made)]
    assert [(each["format_version"], each.get("maker")) for each in documents] == [(1, None), (2, "Acme")]
    assert "maker" not in documents[0] and parse_evaluation(files.dump_evaluation(made)) == made


def test_an_older_record_passes_through_each_migration_in_turn(monkeypatch):
    monkeypatch.setattr(files, "FORMAT_VERSION", 3)
    monkeypatch.setitem(files.MIGRATIONS, 1, lambda document: document | {"name": "second"})
    monkeypatch.setitem(
        files.MIGRATIONS, 2, lambda document: document | {"name": document["name"] + ", third"}
    )
    record = parse_evaluation(FORMAT_1.read_bytes())
    assert (record.format_version, record.name) == (3, "second, third")


SHORT_TRACE = {"title": "", "x_label": "", "x": [0, 1], "truth": [1], "estimates": {}}
DAMAGE = {
    "is empty": b"",
    "is not valid JSON": FORMAT_1.read_bytes()[:500],
    "not valid JSON": b"\x89PNG\xff",
    "Git LFS pointer": b"version https://git-lfs.github.com/spec/v1\n",
    "not a socft evaluation record": b"[1]",
    "no valid 'format_version'": changed(format_version="1").encode(),
    "format version 99.*Upgrade socft": changed(format_version=99, unheard_of=1).encode(),
    "damaged.*'seed'": changed(seed="seven").encode(),
    "damaged.*finite": changed(capacity_Ah=float("nan")).encode(),
    "damaged.*'traces.0'.*as long as x": changed(traces=[SHORT_TRACE]).encode(),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_bad_file_gets_one_line_with_its_name_and_the_cause(tmp_path, cause):
    (tmp_path / "evaluation.json").write_bytes(DAMAGE[cause])
    with pytest.raises(RecordError, match=cause) as caught:
        read_evaluation(tmp_path)
    assert str(caught.value).startswith(str(tmp_path / "evaluation.json"))
    assert "\n" not in str(caught.value)


def test_a_folder_without_a_record_is_named(tmp_path):
    with pytest.raises(RecordError, match=r"evaluation\.json: cannot be read"):
        read_evaluation(tmp_path)


def test_a_folder_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "taken").write_text("a file")
    with pytest.raises(RecordError, match="taken: the card cannot be written"):
        write_card(bare(), tmp_path / "taken")


def test_heavy_libraries_load_only_when_needed():
    script = """
import sys, socft_cards, socft_cards.errors
assert "pydantic" not in sys.modules
record = socft_cards.read_evaluation(sys.argv[1])
socft_cards.verdict(record)
assert not {"matplotlib", "jinja2"} & set(sys.modules)
socft_cards.write_card, socft_cards.report_body(record, plot_url=str)
assert not {"matplotlib", "torch"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, FORMAT_1], check=True)
