import re

import matplotlib
import pytest
from huggingface_hub import ModelCard
from PIL import Image

from socft_cards import report_body, report_style, write_card
from socft_cards.metadata import chemistry_tags
from socft_cards.record import Curve, CurvePoint, DataSource
from support.records import adapted_soc, adapted_soh, bare, reduction, result, trace, voltage_baseline


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("card")
    write_card(adapted_soc(rows=300), path)
    return path


def text(folder, name="README.md"):
    return (folder / name).read_text(encoding="utf-8")


def plots(folder):
    return {path.stem for path in folder.glob("plots/*")}


@pytest.mark.parametrize("name", ["README.md", "report.html"])
def test_the_card_holds_the_evidence_and_the_lineage(folder, name):
    record = adapted_soc()
    expected = [
        *(record.parent.name, record.parent.revision, record.parent.weights_sha256, record.data[0].sha256),
        *(record.split.description, record.reductions[0].sentence, record.command),
        *(*record.assumptions, *record.limits),
        *("embedding, head", "20 trials, 6 pruned", "−10 to 41.3 °C", "91 %", "3.9 to 8.0", "36.3", "13.7"),
    ]
    assert [item for item in expected if item not in text(folder, name)] == []
    assert "ptimistic" not in text(folder, name)


def test_the_hub_client_reads_the_metadata(folder):
    data = ModelCard.load(folder / "README.md").data
    assert (data.library_name, data.license, data.base_model) == ("socft", "apache-2.0", "acme/soc-base")
    assert {"socft", "soc", "nmc"} <= set(data.tags)
    first = data.eval_results[0]
    assert (first.dataset_config, first.metric_type, first.metric_value) == ("wake", "mae", 1.12)


def test_the_plots_are_linked_small_and_not_blank(folder):
    linked = re.findall(r"\]\((plots/.*)\)", text(folder))
    assert len(linked) == len(plots(folder)) == 4
    for path in linked:
        with Image.open(folder / path) as image:
            assert len(image.getcolors()) > 20
    assert sum(path.stat().st_size for path in folder.rglob("*.*")) < 450_000


def test_the_report_needs_no_other_file(folder):
    page = text(folder, "report.html")
    assert re.findall(r'(?:src|href)="(.{14})', page) == ["data:image/png"] * 4
    assert not re.search(r"<script|<link|url\(|@import", page)


def test_a_lost_comparison_on_an_optimistic_split_is_flagged_before_the_results(tmp_path):
    write_card(adapted_soh(), tmp_path)
    opening = text(tmp_path).split("## Results")[0]
    for warning in ["A control wins", "Optimistic split", "(optimistic)", "only 78 %", "optimistic split)"]:
        assert warning in opening
    assert "base_model" not in opening  # a shipped name is no Hub id
    assert plots(tmp_path) == {"comparison", "data-reduction", "traces"}


def test_a_baseline_credits_its_data_and_says_what_is_simulated(tmp_path):
    write_card(voltage_baseline(), tmp_path, plots=False)
    for fact in ["Simulated, not measured: virtual cells.", "An invented laboratory", "CC BY 4.0", "24.0 mV"]:
        assert fact in text(tmp_path)
    assert {"voltage", "nmc", "lfp"} <= set(ModelCard.load(tmp_path / "README.md").data.tags)
    assert "no figure here comes from a real cell" in report_body(bare(data=voltage_baseline().data[:1]))


def test_whole_runs_alone_come_with_a_warning():
    assert "Only whole runs were scored" in report_body(bare(results=[result("adapted", "full", 1)]), str)


def test_a_lower_bound_is_marked_and_rounded_down():
    bound = reduction("hours", "wake", [1, 4]).model_copy(update={"factor": 3.98, "is_lower_bound": True})
    assert "≥ 3.9 " in report_body(adapted_soc(reductions=[bound]), str)


def test_a_card_claims_no_result_on_a_benchmark(tmp_path):
    """Whether a dataset is one is known only to a hub, so a push asks."""
    (tmp_path / ".eval_results").mkdir()
    (tmp_path / ".eval_results/socft.yaml").write_text("of the card before")
    source = DataSource(name="a", repo="acme/logs", revision="ab12", use="test")
    write_card(adapted_soc(data=[source]), tmp_path, plots=False)
    assert not list(tmp_path.glob(".eval_results/*"))


@pytest.mark.parametrize(
    ("chemistry", "tags"),
    [
        ("NMC, NCA, LFP", ["nmc", "nca", "lfp"]),
        ("NMC811 / graphite-SiOx", ["nmc", "nmc811"]),
        ("lead-acid and LFP", ["lead-acid", "lfp"]),
        (None, []),
    ],
)
def test_each_member_of_a_list_of_chemistries_is_a_tag(chemistry, tags):
    assert chemistry_tags(chemistry) == tags


def test_a_new_card_removes_the_old_plots_and_nothing_else(tmp_path):
    (tmp_path / "plots").mkdir()
    for name in ["traces.png", "mine.png"]:
        (tmp_path / "plots" / name).touch()
    write_card(bare(), tmp_path)
    assert plots(tmp_path) == {"mine"}
    assert "![" not in text(tmp_path)


def test_the_same_record_gives_the_same_bytes_under_any_matplotlib_settings(tmp_path):
    record = bare(results=[result("adapted", "wake", 1)])
    write_card(record, tmp_path / "first")
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        write_card(record, tmp_path / "second")
        assert matplotlib.rcParams["text.usetex"]
    assert plots(tmp_path / "first") == {"temperature"}
    assert text(tmp_path / "first", "report.html") == text(tmp_path / "second", "report.html")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rival_mae", [0.0, 1e9])
def test_zero_errors_diverged_controls_and_single_points_are_drawn(tmp_path, rival_mae):
    curves = [
        Curve(method="adapted", points=[CurvePoint(amount=1, mae=[2]), CurvePoint(amount=0, mae=[0])]),
        Curve(method="scratch", points=[]),
    ]
    record = bare(
        results=[result("adapted", "wake", 0.0), result("ekf", "wake", rival_mae), result("ekf", "fault", 0)],
        reductions=[reduction("cells", "wake", [1]).model_copy(update={"curves": curves})],
        traces=[trace("one row", "minutes", 1, 0.5, 0.5, 0.01, rows=1)],
    )
    write_card(record, tmp_path)
    assert len(plots(tmp_path)) == 4


def test_another_page_can_embed_the_body_and_link_the_plots():
    body = report_body(adapted_soc(), lambda path: None if "traces" in path else f"/m/{path}", heading=False)
    assert re.findall(r'src="/m/plots/(.*?)\.png"', body) == ["comparison", "temperature", "data-reduction"]
    assert not re.search(r"<h1|<style|style=|Held-out traces", body)
    style = re.sub(r"/\*.*?\*/|@media[^{]*\{", "", report_style())
    selectors = [part.strip() for rule in re.findall(r"([^{}]+)\{", style) for part in rule.split(",")]
    assert all(selector.startswith(".socft-card") for selector in selectors)
