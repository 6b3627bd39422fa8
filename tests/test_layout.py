"""Imports go one way, and the QGIS side sees only a stated part of the engine."""

import ast
from graphlib import TopologicalSorter

import pytest
from checkout import ROOT

# In each list, an entry may import those before it.
ORDERS = {
    "gwr_plugin.engine": "base run geometry dask_workers cluster model simulation solver bandwidth "
    "estimate gwr process "
    "cost inference summary results driver hypotheses storage regression validation comparison "
    "for_plugin",
    "gwr_plugin.downscaling": "lattice coarse trend residual method zones fine targets check "
    "procedure",
    "gwr_plugin.layers": "common saved_model reading writing rasters simulated",
}
ENGINE = "gwr_plugin.engine"


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = module_name(path).split(".")[: -node.level] if node.level else []
            source = ".".join(filter(None, [*start, node.module]))
            for alias in node.names:
                name = f"{source}.{alias.name}"
                is_module = name in MODULES or f"{name}.__init__" in MODULES
                yield name if is_module else source


PATHS = [*ROOT.glob("algorithms/**/*.py"), *ROOT.glob("gwr_plugin/**/*.py")]
MODULES = {module_name(path) for path in PATHS}
IMPORTS = {module_name(path): set(imports_of(path)) for path in PATHS}


def entry(module, package):
    return module[len(package) + 1 :].split(".")[0] if module.startswith(f"{package}.") else None


def test_there_is_no_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= MODULES


@pytest.mark.parametrize("package", ORDERS)
def test_no_folder_imports_from_above(package):
    order = [*ORDERS[package].split(), "__init__"]
    upward = [
        (module, imported)
        for module, imports in IMPORTS.items()
        for imported in imports
        if entry(module, package)
        and entry(imported, package)
        and order.index(entry(imported, package)) > order.index(entry(module, package))
    ]
    assert upward == []


def test_the_algorithms_share_only_their_wiring():
    for module, imports in IMPORTS.items():
        if entry(module, "algorithms") not in (None, "__init__"):
            assert {entry(name, "algorithms") for name in imports} <= {None, "shared"}, module


def test_the_engine_needs_nothing_of_qgis_or_the_plugin():
    used = {name for module, names in IMPORTS.items() if entry(module, ENGINE) for name in names}
    outside = {name.split(".")[0] for name in used if not entry(name, ENGINE)}
    assert "numpy" in outside
    assert not outside & {"qgis", "osgeo", "matplotlib", "jinja2", "gwr_plugin", "algorithms"}


def test_the_plugin_sees_only_a_stated_part_of_the_engine():
    used = {
        name for module, names in IMPORTS.items() if not entry(module, ENGINE) for name in names
    }
    assert {entry(name, ENGINE) for name in used} == {None, "for_plugin"}


def test_the_plugin_reads_results_and_not_what_they_are_made_of():
    parts = {"estimate", "inference", "recipe", "smoother", "settings", "data", "options"}
    opened = [
        (module_name(path), node.attr)
        for path in PATHS
        if not entry(module_name(path), ENGINE)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in parts
        if ast.unparse(node.value).endswith(("fit", "single", "model", "result", "]"))
    ]
    assert opened == []
