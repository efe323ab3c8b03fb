"""The card as HTML: a page that needs no other file, and its body for other pages to embed."""

from base64 import b64encode
from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from socft_cards import pictures
from socft_cards.blocks import as_cell
from socft_cards.content import compose
from socft_cards.drawing import draw
from socft_cards.record import Evaluation
from socft_cards.wording import visible


def report_body(
    evaluation: Evaluation, plot_url: Callable[[str], str | None] | None = None, heading: bool = True
) -> str:
    """The report as one `<article class="socft-card">`, with all of the record's text escaped.

    Plots are drawn and inlined, unless `plot_url` maps a path in the model folder, such as
    `plots/comparison.png`, to an address (or to None, which leaves that plot out).
    """
    if plot_url is None:
        urls = _inlined(draw(evaluation))
    else:
        urls = {path: url for path in pictures.available(evaluation) if (url := plot_url(path))}
    return _render("body.html", evaluation, urls, heading)


def report_style() -> str:
    """The CSS of `report_body`. Every rule is scoped to `.socft-card`."""
    return (files("socft_cards") / "templates" / "report.css").read_text(encoding="utf-8")


def report_page(evaluation: Evaluation, plots: Mapping[str, bytes]) -> str:
    return _render("page.html", evaluation, _inlined(plots), heading=True)


def _inlined(plots: Mapping[str, bytes]) -> dict[str, str]:
    return {path: f"data:image/png;base64,{b64encode(png).decode()}" for path, png in plots.items()}


def _render(template: str, evaluation: Evaluation, urls: Mapping[str, str], heading: bool) -> str:
    card = compose(evaluation, urls)
    return _environment().get_template(template).render(card=card, urls=urls, heading=heading)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("socft_cards"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    environment.filters.update(as_cell=as_cell, kind=lambda block: type(block).__name__)
    return environment
