"""The rules that keep the source easy to find one's way in."""

import ast
import graphlib
import re
from collections import Counter
from pathlib import Path

from bayescr.cohort.mechanism_protocol.hooks import LikelihoodPart, ReportingPart
from bayescr.spec.specification import Mechanism

ROOT = Path(__file__).parents[1]
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("bayescr", "frequentist")
    for path in (ROOT / package).rglob("*.py")
}
TREES = {name: ast.parse(path.read_text("utf-8")) for name, path in PATHS.items()}


def nodes(tree, kind):
    return [node for node in ast.walk(tree) if isinstance(node, kind)]


def test_no_package_has_more_than_twelve_modules():
    sizes = Counter(path.parent for path in PATHS.values() if not path.name.startswith("__"))
    assert {folder for folder, size in sizes.items() if size > 12} == set()


def test_no_class_name_is_defined_twice():
    names = Counter(node.name for tree in TREES.values() for node in nodes(tree, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_modules_import_each_other_even_for_types():
    imports = {
        name: {
            inner if (inner := f"{node.module}.{alias.name}") in PATHS else node.module
            for node in nodes(tree, ast.ImportFrom)
            for alias in node.names
        }
        for name, tree in TREES.items()
    }
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(PATHS)


def test_the_protocol_has_at_most_fifteen_hooks():
    hooks = [
        name
        for part in (Mechanism, LikelihoodPart, ReportingPart)
        for name, member in vars(part).items()
        if hasattr(member, "__get__") and not name.startswith("_")
    ]
    assert "factors" in hooks and len(hooks) <= 15


def test_the_core_does_not_name_the_life_table():
    may = r"bayescr\.(mechanisms($|\.life_table)|model|results\.regression|cli|simulate|report)"
    naming = [
        name
        for name, path in PATHS.items()
        if name.startswith("bayescr") and re.search("life.?table", path.read_text("utf-8"), re.I)
    ]
    assert [name for name in naming if not re.match(may, name)] == []
