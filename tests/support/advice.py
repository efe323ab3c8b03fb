"""Following a refusal as a user would: by adding the flags that it names."""

import re
import shlex

from socft.cli.options import read_options
from socft.logs.inspection.report import inspect

FLAG = re.compile(r"--(column) ('[^']+'|\w+=\S*[^\s.,?)])|--(series|capacity|initial-soc) (\d[\d.]*\d|\d)")


def flags_in(message):
    """The complete flags in a message, without those that hold a placeholder such as NAME."""
    found = [
        (kind or other, shlex.split(text or number)[0]) for kind, text, other, number in FLAG.findall(message)
    ]
    return [flag for flag in found if not re.search("NAME|UNIT", flag[1])]


def inspect_with(source, flags=()):
    given = dict(flags)
    options = read_options(
        [value for name, value in flags if name == "column"],
        capacity=float(given["capacity"]) if "capacity" in given else None,
        series=int(given.get("series", 1)),
    )
    return inspect(source, options, float(given["initial-soc"]) if "initial-soc" in given else None)
