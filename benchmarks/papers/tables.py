"""The tables of docs/benchmarks/papers.md."""

from collections.abc import Sequence
from statistics import mean

from benchmarks.pages import markdown
from benchmarks.papers.experiments import EXPERIMENTS, LG, LG_AT_25, LG_TEST_AT_25, PANASONIC, Row
from benchmarks.papers.methods import Default, Method, Published, UntilStale
from benchmarks.papers.runs import SIMULATED, Runs
from benchmarks.papers.scores import SENSOR_SCENARIOS, Scores

from socft.soc.published.sensor_errors import AUGMENTATIONS, NOISES

FEW_RUNS = {
    "LG, three runs": (Runs(LG, "(-10|0|25)C_Mixed1"), Runs(LG, "(-10|0|10|25)C_Mixed2")),
    "Panasonic, one run": (Runs(PANASONIC, "25C_Cycle1"), Runs(PANASONIC, "(-10|0|10|25)C_Cycle2")),
}
FROM_SCRATCH = ("fnn", "fnn-butterworth")
TWO_BATTERIES_RMSE = {"LFP": 0.33, "lead-acid": 0.84}  # as Vidal reports


def papers(scores: Scores) -> str:
    from examples.two_batteries import experiment

    rows = [
        [paper, row.title, _pair(*row.paper), *_errors(scores, row, row.method)]
        for paper, experiments in EXPERIMENTS.items()
        for row in experiments
    ]
    for battery, errors in experiment().items():
        figures = _pair(TWO_BATTERIES_RMSE[battery], None), _pair(*errors[:2]), f"{errors.woken_rmse:.2f}"
        rows.append(["Vidal", f"Two batteries, simulated: {battery} (RMSE)", *figures])
    return markdown(["Paper", "Experiment", "Reported", "Our run", "Woken"], rows, labels=2)


def default_model(scores: Scores) -> str:
    """On the measured cells, once for each split."""
    splits: dict[tuple[Default, Runs], list[str]] = {}
    for paper, experiments in EXPERIMENTS.items():
        for row in (row for row in experiments if row.test.cell not in SIMULATED):
            splits.setdefault((row.default, row.test), [paper, row.title, *_errors(scores, row, row.default)])
    return markdown(["Paper", "The split of", "Default model", "Woken"], splits.values(), labels=2)


def lead_acid(scores: Scores) -> str:
    from examples.two_batteries import lead_acid_check

    errors = lead_acid_check(scores.library.data)
    rows = [
        ["Voltage RMSE, mV", *(f"{misfit_mV:.0f}" for misfit_mV, _ in errors.values())],
        ["Charge delivered, %", *(f"{percent:+.0f}" for _, percent in errors.values())],
    ]
    return markdown(["Model less measurement", *errors], rows)


def _errors(scores: Scores, row: Row, method: Method) -> list[str]:
    whole, woken = (scores.of(method, row.test, scenario) for scenario in ("full", "wake"))
    return [_pair(getattr(whole, row.measure), whole.max), f"{getattr(woken, row.measure):.2f}"]


def sensors(scores: Scores) -> str:
    header = ["Model", "Clean", "14 cases, mean", "Worst case", "Gaussian", "Non-Gaussian", "Every tenth row"]
    methods: dict[str, Method] = {
        f"`fnn`, augment `{augment}`": Published("fnn", 3000, LG_AT_25, augment=augment)
        for augment in AUGMENTATIONS
    }
    rows = []
    for title, method in methods.items():
        cases = [scores.of(method, LG_TEST_AT_25, case).mae for case in SENSOR_SCENARIOS]
        others = [scores.of(method, LG_TEST_AT_25, case).mae for case in (*NOISES, "every tenth row")]
        rows.append([title, *(f"{error:.2f}" for error in (cases[0], mean(cases), max(cases), *others))])
    return markdown(header, rows)


def few_runs(scores: Scores) -> str:
    rows = [
        _few_runs_row(scores, f"`{name}`", [UntilStale(name, train) for train, _ in FEW_RUNS.values()])
        for name in FROM_SCRATCH
    ]
    return markdown(["Model", *FEW_RUNS, "CPU seconds a fit"], rows)


def _few_runs_row(scores: Scores, title: str, methods: Sequence[Method]) -> list[str]:
    found = [
        [scores.of(method, test, scenario) for scenario in ("full", "wake", "fault")]
        for method, (_, test) in zip(methods, FEW_RUNS.values(), strict=True)
    ]
    errors = [" / ".join(f"{score.mae:.2f}" for score in task) for task in found]
    return [title, *errors, f"{mean(task[0].fit_cpu_s for task in found):.0f}"]


def _pair(error: float, largest: float | None) -> str:
    return f"{error:.2f}" + ("" if largest is None else f" / {largest:.1f}")


TABLES = {
    "papers": papers,
    "default": default_model,
    "lead-acid": lead_acid,
    "sensors": sensors,
    "few-runs": few_runs,
}
