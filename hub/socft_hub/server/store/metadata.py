"""What the catalogue knows of a commit: its card's front matter, and its evaluation."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import yaml
from huggingface_hub import ModelCardData

from socft_cards import Evaluation, parse_evaluation
from socft_cards.errors import SocftError
from socft_hub.listing import facets_in, facts_of
from socft_hub.server.refusal import Refusal

FRONT_MATTER = re.compile(r"\A\s*---[ \t]*\r?\n(.*?)^---[ \t]*\r?$", re.DOTALL | re.MULTILINE)
MOST_FRONT_MATTER_CHARACTERS = 200_000
MOST_VALUES = 50_000
MOST_DEPTH = 40
TAG_PREFIXES = {
    "tags": "",
    "library_name": "",
    "pipeline_tag": "",
    "license": "license:",
    "datasets": "dataset:",
    "base_model": "base_model:",
}


class _Loader(yaml.SafeLoader):
    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        """Merge keys are left to fail: they multiply while loading, before anything can be counted."""


def front_matter(readme: str) -> dict[str, Any]:
    """A card's metadata as plain JSON values."""
    block = FRONT_MATTER.match(readme)
    if not block:
        return {}
    try:
        if len(block[1]) > MOST_FRONT_MATTER_CHARACTERS:
            raise ValueError("it is too long")
        fields = _plain(yaml.load(block[1], _Loader) or {}, iter(range(MOST_VALUES)), 0)
        if not isinstance(fields, dict):
            raise ValueError("it is not a mapping")
        # Clients do this to every card in a list, so one that fails would break everyone's listing.
        ModelCardData(**fields, ignore_metadata_errors=True)
    except (yaml.YAMLError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise Refusal(400, f"README.md has invalid YAML front matter: {error}") from None
    return fields


def card_text(readme: str) -> str:
    return FRONT_MATTER.sub("", readme, count=1)


def _plain(value: Any, allowance: Iterator[int], depth: int) -> Any:
    """YAML's aliases let a few lines stand for billions of values, so they are counted."""
    if next(allowance, None) is None or depth > MOST_DEPTH:
        raise ValueError("it expands to too much")
    if isinstance(value, dict):
        return {_text(key, allowance): _plain(item, allowance, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [_plain(item, allowance, depth + 1) for item in value]
    if value is None or (isinstance(value, int | float) and abs(value) < 1e300):
        return value
    return _text(value, allowance)


def _text(value: Any, allowance: Iterator[int]) -> str:
    text = str(value).encode(errors="replace").decode()
    for _ in range(len(text) // 20):
        next(allowance, None)
    return text


def evaluation_in(content: bytes) -> Evaluation | None:
    """Any repo may hold a file of this name, so one that is not socft's is no fault."""
    with suppress(SocftError, RecursionError):
        return parse_evaluation(content, "evaluation.json")
    return None


def catalogue_facts(evaluation: Evaluation, card: dict[str, Any], *, is_shipped: bool) -> dict[str, Any]:
    facets = facets_in(card.get("tags")) | {"maker": [evaluation.maker] if evaluation.maker else []}
    errors_by_test: dict[str, dict[str, float]] = {}
    for row in evaluation.after_adapting if is_shipped else []:
        errors_by_test.setdefault(row.test, {})[row.cell] = row.mae
    return facts_of(evaluation) | {"facets": facets, "after_adapting": errors_by_test}


def tags_of(card: dict[str, Any]) -> list[str]:
    """What the stock client and the catalogue filter on."""
    tags = [prefix + value for key, prefix in TAG_PREFIXES.items() for value in _strings(card.get(key))]
    relation = card.get("base_model_relation") or "finetune"
    tags += [f"base_model:{relation}:{parent}" for parent in _strings(card.get("base_model"))]
    return list(dict.fromkeys(tag[:200] for tag in tags[:200]))


def _strings(value: Any) -> list[str]:
    return [
        item for item in (value if isinstance(value, list) else [value]) if item and isinstance(item, str)
    ]
