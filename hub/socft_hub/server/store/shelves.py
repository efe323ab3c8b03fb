"""What the catalogue asks of the repos, as SQL."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from socft_hub.names import RECOMMENDED
from socft_hub.server.store.accounts import BASELINE_OWNER

# Both take the viewer's name, as parameter 1.
THEIRS = "(owner = ?1 OR owner IN (SELECT organisation FROM members WHERE user = ?1))"
VISIBLE = f"(NOT private OR {THEIRS})"
_CAPACITY = "json_extract(facts, '$.capacity_Ah')"
_SHELF = f"""CASE
    WHEN owner = '{BASELINE_OWNER}' AND repos.name IN {tuple(RECOMMENDED.values())} THEN 'recommended'
    WHEN {THEIRS} THEN 'yours'
    WHEN {_CAPACITY} AND NOT json_extract(facts, '$.simulated') THEN 'cells'
    ELSE 'others' END"""
_WORDS = " || ' ' || ".join(
    [
        "owner || '/' || repos.name",
        *(f"ifnull(json_extract(facts, '$.{key}'), '')" for key in ("title", "maker")),
    ]
)
ORDERS = {
    "lastModified": "commits.created DESC",
    "createdAt": "repos.created DESC",
    "id": "owner, repos.name",
    "shipped first": f"owner != '{BASELINE_OWNER}', owner, repos.name",
}
MOST_TERMS = 20


@dataclass(frozen=True)
class Query:
    kind: str = "model"
    owner: str | None = None
    text: str = ""
    tags: Sequence[str] = ()
    order: str = "lastModified"
    maker: str = ""
    least_Ah: float | None = None
    most_Ah: float | None = None
    shelf: str = ""  # each model is on one: recommended, yours, cells or others
    parent: int | None = None  # adapted from any commit of the repo with this number

    def conditions(self) -> Iterator[tuple[str, object]]:
        """Each has one `?`, for its value."""
        single = {
            "repos.kind = ?": self.kind,
            "owner = ?": self.owner,
            "folded(json_extract(facts, '$.maker')) = ?": self.maker.casefold(),
            f"{_CAPACITY} >= ?": self.least_Ah,
            f"{_CAPACITY} <= ?": self.most_Ah,
            f"{_SHELF} = ?": self.shelf,
            "parent_weights_sha256 IN (SELECT weights_sha256 FROM commits WHERE repo = ?)": self.parent,
        }
        yield from ((condition, value) for condition, value in single.items() if value not in (None, ""))
        for word in self.text.split()[:MOST_TERMS]:
            yield f"instr(folded({_WORDS}), ?)", word.casefold()
        for tag in self.tags[:MOST_TERMS]:
            yield "EXISTS (SELECT 1 FROM json_each(tags) WHERE lower(value) = lower(?))", tag
