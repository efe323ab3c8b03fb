"""Draws a record's plots. Matplotlib is imported only if it has any."""

from socft_cards.pictures import available
from socft_cards.record import Evaluation


def draw(evaluation: Evaluation) -> dict[str, bytes]:
    """The PNG of each available plot, by its path in the model folder."""
    paths = available(evaluation)
    if not paths:
        return {}
    from socft_cards.plots import render

    return {path: render(evaluation, path) for path in paths}
