"""The rules of docs/contributing.md that a program can check."""

import ast
import importlib.util
import inspect
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import skzi

PACKAGE = Path(skzi.__file__).parent
FAMILIES = {"selection", "indicator", "counts", "ordinal", "association", "continuous"}
FAMILIES |= {"multiresponse"}
# Each of these may import those before it. A family may import all of them.
LAYERS = ["exceptions", "_runtime", "_resampling", "_input", "_regression"]
ENGINE = PACKAGE / "_regression"
# Likewise within the engine.
ROOMS = ["tolerances", "laws", "training", "solve", "fitted", "mixed", "questions"]
ROOMS += ["simulate", "predictive", "estimator"]


def imports():
    """By module, the absolute names that it imports from."""
    found = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        names = found[".".join(parts).removesuffix(".__init__")] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = "." * node.level + (node.module or "")
                base = importlib.util.resolve_name(base, ".".join(parts[:-1]))
                names.update([base] if node.module else (f"{base}.{a.name}" for a in node.names))
    return found


def test_imports_run_in_one_direction():
    graph = imports()
    for module, names in graph.items():
        home = module.partition(".")[2].partition(".")[0]
        if home in FAMILIES or home in LAYERS:
            below = LAYERS if home in FAMILIES else LAYERS[: LAYERS.index(home)]
            used = {name.split(".")[1] for name in names if name.startswith("skzi.")}
            assert used <= {home, *below}, module
    assert set(TopologicalSorter(graph).static_order()) >= set(graph)


def test_the_rooms_of_the_engine_import_only_those_above():
    for module, names in imports().items():
        if module.startswith("skzi._regression."):
            used = {name.split(".")[2] for name in names if name.startswith("skzi._regression.")}
            assert used <= set(ROOMS[: ROOMS.index(module.split(".")[2]) + 1]), module


@pytest.mark.parametrize("path", sorted(ENGINE.rglob("*.py")), ids=lambda path: path.stem)
def test_the_engine_names_its_tolerances_and_no_law_s_constants(path):
    text = path.read_text(encoding="utf-8")
    assert not re.search("cutpoint|tweedie", text, re.IGNORECASE)
    assert path.name == "tolerances.py" or not re.search(
        r"\de-\d", re.sub('(?s)""".*?"""', "", text)
    )


def test_estimators_have_short_lines_of_descent():
    for cls in (getattr(skzi, name) for name in skzi.__all__):
        if hasattr(cls, "fit"):
            assert sum(base.__module__.startswith("skzi") for base in cls.__mro__) <= 5, cls


def test_the_indicator_package_keeps_its_released_names():
    from skzi.indicator import spearman_indicator, spearman_indicator_scorer

    assert spearman_indicator is skzi.metrics.spearman_indicator
    assert spearman_indicator_scorer is skzi.metrics.spearman_indicator_scorer


def test_only_public_parts_of_other_packages_are_imported():
    for module, names in imports().items():
        assert not [name for name in names if "._" in name and not name.startswith("skzi")], module


def public_callables():
    modules = [skzi, *(m for name in skzi.__all__ if inspect.ismodule(m := getattr(skzi, name)))]
    for item in (getattr(module, name) for module in modules for name in module.__all__):
        if inspect.isfunction(item) or (inspect.isclass(item) and hasattr(item, "fit")):
            yield item
        for name, method in inspect.getmembers(item, inspect.isfunction) * inspect.isclass(item):
            if not name.startswith("_") and method.__module__.startswith("skzi"):
                yield method


@pytest.mark.parametrize("item", dict.fromkeys(public_callables()), ids=lambda f: f.__qualname__)
def test_every_public_argument_is_documented(item):
    section = inspect.getdoc(item).partition("Parameters\n---")[2]
    heads = [line.partition(" :")[0] for line in section.splitlines() if line[:1].strip()]
    documented = {name.strip("* ") for head in heads for name in head.split(",")}
    assert set(inspect.signature(item).parameters) - {"self"} <= documented
