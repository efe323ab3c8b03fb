"""Which plots a record has."""

from socft_cards import comparison
from socft_cards.record import DataReduction, Evaluation, Trace

COMPARISON = "plots/comparison.png"
TEMPERATURE = "plots/temperature.png"
REDUCTION = "plots/data-reduction.png"
TRACES = "plots/traces.png"
PATHS = (COMPARISON, TEMPERATURE, REDUCTION, TRACES)

MAX_PANELS = 4


def available(evaluation: Evaluation) -> list[str]:
    temperatures = {
        t for result in comparison.temperature_results(evaluation) for t in result.by_temperature_C
    }
    has_content = {
        COMPARISON: len(comparison.methods(evaluation)) > 1,
        TEMPERATURE: len(temperatures) > 1,
        REDUCTION: bool(drawn_reductions(evaluation)),
        TRACES: bool(drawn_traces(evaluation)),
    }
    return [path for path in PATHS if has_content[path]]


def drawn_reductions(evaluation: Evaluation) -> list[DataReduction]:
    """Those with a point that logarithmic axes can hold."""
    return [
        reduction
        for reduction in evaluation.reductions
        if any(
            point.amount > 0 and min(point.mae) > 0 for curve in reduction.curves for point in curve.points
        )
    ][:MAX_PANELS]


def drawn_traces(evaluation: Evaluation) -> list[Trace]:
    """A few, spread from the first to the last, so that they are not all of one run or temperature."""
    traces = [trace for trace in evaluation.traces if trace.x]
    if len(traces) <= MAX_PANELS:
        return traces
    return [traces[round(i * (len(traces) - 1) / (MAX_PANELS - 1))] for i in range(MAX_PANELS)]
