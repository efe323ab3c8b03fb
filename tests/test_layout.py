"""What the import contracts cannot say: no circle anywhere, and no crowded folder."""

from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import socft

grimp = pytest.importorskip("grimp", reason="needs import-linter, from the dev extra")


def test_no_modules_import_each_other_even_inside_functions():
    graph = grimp.build_graph("socft", "socft_hub", "socft_cards", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) - {module} for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_is_crowded():
    files = Path(socft.__file__).parent.rglob("*.py")
    counts = Counter(path.parent for path in files if path.name != "__init__.py")
    assert max(counts.values()) <= 21, counts.most_common(1)
