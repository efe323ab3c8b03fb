"""The tables of docs/published-methods.md."""

from collections.abc import Iterable, Sequence
from statistics import mean

from benchmarks.papers.experiments import EXPERIMENTS, LG, LG_AT_25, LG_TEST_AT_25, PANASONIC, VIRTUAL, Row
from benchmarks.papers.methods import Default, Method, Published, UntilStale
from benchmarks.papers.runs import Runs
from benchmarks.papers.scores import SENSOR_SCENARIOS, Scores

from socft.soc.published.sensor_errors import AUGMENTATIONS, NOISES

AIM = 1.5
FEW_RUNS = {
    "LG, three runs": (Runs(LG, "(-10|0|25)C_Mixed1"), Runs(LG, "(-10|0|10|25)C_Mixed2")),
    "Panasonic, one run": (Runs(PANASONIC, "25C_Cycle1"), Runs(PANASONIC, "(-10|0|10|25)C_Cycle2")),
}
FROM_SCRATCH = ("fnn", "fnn-butterworth", "lstm")


def papers(scores: Scores) -> str:
    header = [
        "Paper",
        "Experiment",
        "Reported",
        "Our run",
        "Ratio",
        "Default",
        "Our run, woken",
        "Default, woken",
    ]
    rows = [(paper, row) for paper, experiments in EXPERIMENTS.items() for row in experiments]
    table = _markdown(header, [[paper, row.title, *_cells(scores, row)] for paper, row in rows], labels=2)
    return f"{table}\n\n{_tally(scores, [row for _, row in rows])}"


def _cells(scores: Scores, row: Row) -> list[str]:
    both = (row.method, row.default)
    ours, default = (_pair(_error(scores, row, method), scores.of(method, row.test).max) for method in both)
    ratio = _error(scores, row, row.method) / row.paper[0]
    woken = [f"{_error(scores, row, method, 'wake'):.2f}" for method in both]
    return [_pair(*row.paper), ours, f"**{ratio:.2f}**" if ratio > AIM else f"{ratio:.2f}", default, *woken]


def _tally(scores: Scores, rows: Sequence[Row]) -> str:
    within = sum(_error(scores, row, row.method) <= AIM * row.paper[0] for row in rows)
    below_paper = sum(_error(scores, row, row.default) < row.paper[0] for row in rows)
    whole, woken = (
        sum(_error(scores, row, row.default, case) < _error(scores, row, row.method, case) for row in rows)
        for case in ("full", "wake")
    )
    return (
        f"Our run is within {AIM} times the reported error in {within} of {len(rows)} rows.\n"
        f"The default model is below the reported error in {below_paper}, below our run in {whole}, "
        f"and below our run when woken in {woken}."
    )


def cnn_by_temperature(scores: Scores) -> str:
    ambients, method = (-20, -10, 0, 10, 25), EXPERIMENTS["Bhattacharjee"][0].method
    rows = [
        [title, *(f"{scores.of(method, Runs(LG, f'{ambient}C_{runs}')).mae:.2f}" for ambient in ambients)]
        for title, runs in (("Training runs", r"(Mixed\d|UDDS)"), ("US06 and HWFET", "(US06|HWFET)"))
    ]
    return _markdown(["CNN from scratch", *(f"{ambient} °C".replace("-", "−") for ambient in ambients)], rows)


def sensors(scores: Scores) -> str:
    header = ["Model", "Clean", "14 cases, mean", "Worst case", "Gaussian", "Non-Gaussian", "Every tenth row"]
    methods: dict[str, Method] = {
        f"`fnn`, augment `{augment}`": Published("fnn", 3000, LG_AT_25, augment=augment)
        for augment in AUGMENTATIONS
    }
    rows = []
    for title, method in (methods | {"Default": Default(VIRTUAL, LG_AT_25)}).items():
        cases = [scores.of(method, LG_TEST_AT_25, case).mae for case in SENSOR_SCENARIOS]
        others = [scores.of(method, LG_TEST_AT_25, case).mae for case in (*NOISES, "every tenth row")]
        rows.append([title, *(f"{error:.2f}" for error in (cases[0], mean(cases), max(cases), *others))])
    return _markdown(header, rows)


def few_runs(scores: Scores) -> str:
    rows = [
        _few_runs_row(scores, f"`{name}`", [UntilStale(name, train) for train, _ in FEW_RUNS.values()])
        for name in FROM_SCRATCH
    ]
    rows.append(_few_runs_row(scores, "Default", [Default(VIRTUAL, train) for train, _ in FEW_RUNS.values()]))
    return _markdown(["Model", *FEW_RUNS, "CPU seconds a fit"], rows)


def _few_runs_row(scores: Scores, title: str, methods: Sequence[Method]) -> list[str]:
    found = [
        [scores.of(method, test, scenario) for scenario in ("full", "wake", "fault")]
        for method, (_, test) in zip(methods, FEW_RUNS.values(), strict=True)
    ]
    errors = [" / ".join(f"{score.mae:.2f}" for score in task) for task in found]
    return [title, *errors, f"{mean(task[0].fit_cpu_s for task in found):.0f}"]


def _error(scores: Scores, row: Row, method: Method, scenario: str = "full") -> float:
    return getattr(scores.of(method, row.test, scenario), row.measure)


def _pair(error: float, largest: float | None) -> str:
    return f"{error:.2f}" + ("" if largest is None else f" / {largest:.1f}")


def _markdown(header: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> str:
    rule = ["---"] * labels + ["---:"] * (len(header) - labels)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (header, rule, *rows))


TABLES = {"papers": papers, "cnn": cnn_by_temperature, "sensors": sensors, "few-runs": few_runs}
