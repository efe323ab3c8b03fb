"""What a model passes on, what each setting is worth, and the shipped models' own errors."""

from dataclasses import replace
from pathlib import Path

from benchmarks.pages import markdown, write_table
from benchmarks.soc.campaigns import LADDERS, PRETRAIN, Campaign, cell_data
from benchmarks.soc.fits import DEFAULT, TWINS_ONLY, adapted, geometric_mean, mean_errors

import socft
import socft_hub
from socft import Model
from socft.api.pretraining.catalogue import models_named
from socft.learning.evaluation.jobs import repeatable
from socft.learning.fitting import adapt_network
from socft_cards import write_card
from socft_cards.comparison import headline
from socft_cards.record import AdaptedError

# A colleague's runs, one warm run of the user's, and runs at other temperatures. Then the most similar other
# cell, and one of the wrong chemistry.
COLLEAGUES = {
    "lg-hg2": (
        r"(-10|0|10|40)C_Mixed[23]",
        "25C_Mixed1",
        r"(-10|0|10|40)C_(UDDS|US06)",
        "panasonic-18650pf",
        "a123-26650",
    ),
    "panasonic-18650pf": (
        r"(-10|0|10)C_Cycle[23]",
        "25C_Cycle1",
        r"(-10|0|10)C_(UDDS|US06)",
        "lg-hg2",
        "a123-26650",
    ),
    "calce-inr18650-20r": (
        r"(0|45)C_DST-\d+|25C_DST-50",
        "25C_DST-80",
        r"(0|45)C_(FUDS|US06)-80",
        "lg-hg2",
        "a123-26650",
    ),
    "calce-a123-18650": (
        r"(0|10|20|40|50)C_DST",
        "25C_DST",
        r"(0|10|40|50)C_(FUDS|US06)",
        "a123-26650",
        "lg-hg2",
    ),
    "a123-26650": (
        r"(-5|45)C_DYN(_2)?|25C_DYN_3",
        "25C_DYN",
        r"(5|15|35)C_DYN",
        "calce-a123-18650",
        "lg-hg2",
    ),
}
SETTINGS = {
    "The default": DEFAULT,
    "`--freeze embedding-only`": replace(DEFAULT, freeze="embedding-only"),
}
COMMON_TEST = "One drive at 25 °C, then cold starts on other drives at every temperature"
COMMON_CELLS = ("calce-inr18650-20r", "calce-a123-18650", "turnigy-graphene-5ah")


def _runs(data: Path, cell: str, pattern: str):
    return Campaign(cell, "", "", "").runs(data, pattern)


def inheritance(data: Path) -> None:
    base, models, table = socft.load("soc-virtual"), {}, []
    for cell, (pattern, *_) in COLLEAGUES.items():
        with repeatable(0):
            network = adapt_network(base.network, _runs(data, cell, pattern), DEFAULT, 0).network
        models[cell] = Model.from_network(network, base.config, base.evaluation)
    for cell, (_, own, test, similar, wrong) in COLLEAGUES.items():
        runs = _runs(data, cell, own), _runs(data, cell, test)
        table.append(
            [
                mean_errors(adapted(x), *runs)["wake"]
                for x in (base, models[similar], models[cell], models[wrong])
            ]
        )
    table.append([geometric_mean(column) for column in zip(*table, strict=True)])
    titles = [*(LADDERS[cell].title for cell in COLLEAGUES), "Geometric mean"]
    rows = [[title, *(f"{x:.2f}" for x in row)] for title, row in zip(titles, table, strict=True)]
    header = ["Cell", "`soc-virtual`", "A similar cell", "The same type", "The wrong chemistry"]
    write_table("transfer", "inheritance", markdown(header, rows))


def settings(data: Path) -> None:
    """Printed, not published: this is what a change to the gauge is judged on."""
    base, rows = socft.load("soc-virtual"), []
    methods = {title: adapted(base, chosen) for title, chosen in SETTINGS.items()}
    for title, method in (methods | {"Twins only": TWINS_ONLY}).items():
        found = [mean_errors(method, x.runs(data, x.train), x.runs(data, x.drives), 1) for x in PRETRAIN]
        rows.append(
            [
                title,
                *(
                    f"{geometric_mean([x[name] for x in found]):.2f}"
                    for name in ("full", "wake", "fault", "gap")
                ),
            ]
        )
    print(markdown(["", "`full`", "`wake`", "`fault`", "`gap`"], rows))


def catalogue(data: Path) -> None:
    rows: dict[str, list[str]] = {}
    for name, (task, entry) in models_named("catalogue").items():
        if task != "soh":
            record = socft.load(name).evaluation
            row = rows.setdefault(
                entry.folder, [f"`{entry.folder}`", entry.chemistry, f"{record.capacity_Ah:.3g}", "", "", ""]
            )
            lead = headline(record)
            if task == "soc":
                row[3:5] = f"{lead.errors.mae:.2f}", f"{100 * lead.coverage:.0f} %"
            else:
                row[5] = f"{lead.errors.mae:.1f}"
    header = ["Cell", "Chemistry", "Ah", "SOC, points", "Its interval holds", "Voltage, mV"]
    write_table("transfer", "catalogue", markdown(header, rows.values(), labels=2))


def baselines(data: Path) -> None:
    """Also writes each figure into its baseline's card, for the hub to set side by side."""
    rows = []
    for name in socft_hub.shipped_names():
        model = socft.load(name)
        if model.config.task != "soc" or model.config.capacity_Ah:
            continue
        found = []
        for cell in COMMON_CELLS:
            assert cell_data(data, cell).role == "target"
            runs = _runs(data, cell, LADDERS[cell].three[0]), _runs(data, cell, LADDERS[cell].test)
            mae = mean_errors(adapted(model), *runs, 1)["wake"]
            found.append(AdaptedError(test=COMMON_TEST, cell=LADDERS[cell].title, mae=mae))
        write_card(
            model.evaluation.model_copy(update={"after_adapting": found}), socft_hub.resolve(name).folder
        )
        rows.append([f"`{name}`", *(f"{each.mae:.2f}" for each in found)])
    write_table(
        "transfer", "baselines", markdown(["Base", *(LADDERS[cell].title for cell in COMMON_CELLS)], rows)
    )
