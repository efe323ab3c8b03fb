"""From a `--freeze` choice to the stages of training."""

from collections.abc import Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING

from socft.errors import SocftError

if TYPE_CHECKING:
    from socft.learning.network import Network, Stage
    from socft.logs.run import Run

PRESETS = ("auto", "none", "embedding-only", "head-only", "features-only", "gradual")
# A few weights alone can take far larger steps than a whole network.
SMALL_GROUP_RATE = {"embedding": 10.0, "head": 3.0}


def presets_for(network: "Network") -> list[str]:
    """The presets that this network's groups allow."""
    groups = network.groups()
    return [name for name in PRESETS if not name.endswith("-only") or name.removesuffix("-only") in groups]


def stages_for(network: "Network", freeze: str, runs: Sequence["Run"]) -> list["Stage"]:
    """`freeze` is a preset, or the names of the groups to freeze with commas between them."""
    from socft.learning.network import Stage

    if freeze == "auto":
        return network.plan(runs)
    turns = trained_groups(network, freeze)
    return [
        Stage(
            groups,
            network.adapt_steps // len(turns),
            network.adapt_learning_rate * min(SMALL_GROUP_RATE.get(name, 1.0) for name in groups),
        )
        for groups in turns
    ]


def trained_groups(network: "Network", freeze: str) -> list[tuple[str, ...]]:
    """The groups that train in each stage, for any choice but `auto`."""
    groups = tuple(network.groups())
    if freeze == "none":
        return [groups]
    if freeze == "gradual":
        # The embedding first, then from the output back to the input.
        order = sorted(groups, key=lambda name: (name != "embedding", -groups.index(name)))
        return [tuple(order[: count + 1]) for count in range(len(order))]
    if freeze in presets_for(network):
        return [(freeze.removesuffix("-only"),)]
    frozen = [name.strip() for name in freeze.split(",")]
    for name in frozen:
        if name not in groups:
            raise SocftError(_unknown(name, presets_for(network), groups))
    if not (left := tuple(name for name in groups if name not in frozen)):
        raise SocftError(f"--freeze {freeze} freezes every group, so nothing would train. Leave one out.")
    return [left]


def _unknown(name: str, presets: list[str], groups: tuple[str, ...]) -> str:
    close = get_close_matches(name, [*presets, *groups], n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    return (
        f"--freeze: this network has no preset or layer group '{name}'.{hint} "
        f"Pass one of {', '.join(presets)}, or the groups to freeze among {', '.join(groups)}."
    )
