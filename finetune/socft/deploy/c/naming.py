"""C names and comments, made from the network's own."""

import re
import textwrap
import unicodedata

WIDTH = 110
# The language, what <math.h> may define, and what the templates and the loops use.
_RESERVED = """
    auto bool break case catch char class const continue default delete do double else enum explicit extern
    false float for friend goto if inline int long namespace new operator private public register restrict
    return short signed sizeof static struct switch template this throw true try typedef union unsigned
    using virtual void volatile while and or not xor near far
    abs acos asin asinh atan ceil cos erf exp fabs finite floor gamma index infinity isinf isnan j0 j1 jn log
    nan pow remainder rint round signal significand sin sqrt tan tanh time trunc y0 y1 yn
    advance cell clamp estimate larger model place pool sample sigmoid sign smaller softplus square total work
    workspace check_saved crc32_of get_word put_word is_within status_of i j k l m n
"""
_SPELT = {"°": " deg ", "−": "-", "×": "x", "±": "+/-", "²": "^2", "·": "*", "Δ": "delta ", "`": ""}


class Names:
    """Hands out each name once."""

    def __init__(self, prefix: str) -> None:
        self._prefix, self._taken = prefix, set(_RESERVED.split())

    def take(self, wish: str) -> str:
        stem = re.sub(r"[^A-Za-z0-9]+", "_", wish).strip("_")
        if not stem[:1].isalpha() or stem in _RESERVED.split() or stem.startswith(f"{self._prefix}_"):
            stem = f"the_{stem}"
        names = (stem if number == 1 else f"{stem}_{number}" for number in range(1, len(self._taken) + 2))
        name = next(name for name in names if name not in self._taken)
        self._taken.add(name)
        return name


def comment(text: str, indent: int = 0) -> list[str]:
    spelt = unicodedata.normalize("NFKD", text.translate(str.maketrans(_SPELT)))
    plain = re.sub(r"\*/|/\*|\?\?", " ", spelt.encode("ascii", "ignore").decode())
    lines = textwrap.wrap(" ".join(plain.split()), WIDTH - indent - 6)
    if len(lines) < 2:
        return [f"/* {line} */" for line in lines]
    return [f"/* {lines[0]}", *(f" * {line}" for line in lines[1:]), " */"]
