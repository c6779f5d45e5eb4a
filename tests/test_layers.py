"""Every import and cimport keeps to the layers that CONTRIBUTING.md lists."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src/cytdigest"
ROWS = re.findall(r"^\| (\d+) \|([^|]*)\|", (ROOT / "CONTRIBUTING.md").read_text("utf-8"), re.M)
LAYERS = {name: int(layer) for layer, names in ROWS for name in re.findall(r"`(\w+)`", names)}
SOURCES = {
    path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    for path in sorted(PACKAGE.rglob("*"))
    if path.suffix in (".py", ".pyx", ".pxd") and path != PACKAGE / "_engine/__init__.py"
} | {ROOT / "tdigest_core.pyx": "cytdigest._engine.tdigest_core"}
CYTHON_IMPORT = re.compile(r"^ *(from [\w.]+ )?c?import (\([^)]*\)|.*)", re.M)


def unit_of(dotted):
    """The name in the tables that a module, or a name within one, belongs to."""
    parts = [part for part in dotted.split(".")[1:] if part != "_engine"]
    return parts[0] if parts else "__init__"


def imported_names(node, package):
    """The dotted names that the code imports, inside functions and for a type checker too."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    for child in ast.iter_child_nodes(node):
        yield from imported_names(child, package)


def violations(source, module, is_cython):
    """The units that a module imports and may not."""
    if is_cython:
        source = "\n".join(f"{head}import {names}" for head, names in CYTHON_IMPORT.findall(source))
    names = imported_names(ast.parse(source), module.rpartition(".")[0])
    units = {unit_of(name) for name in names if name.split(".")[0] == "cytdigest"}
    # A name that is not a module, as in `from cytdigest import TDigest`, comes from `__init__`.
    units = {unit if unit in LAYERS else "__init__" for unit in units}
    own = unit_of(module)
    return sorted(unit for unit in units - {own} if LAYERS[unit] >= LAYERS[own])


def test_the_tables_name_every_module_and_no_other():
    assert {unit_of(module) for module in SOURCES.values()} == set(LAYERS)


def test_imports_go_down():
    found = {
        path.relative_to(ROOT).as_posix(): units
        for path, module in SOURCES.items()
        if (units := violations(path.read_text("utf-8"), module, path.suffix != ".py"))
    }
    assert found == {}


@pytest.mark.parametrize(
    ("module", "source", "unit"),
    [
        ("_engine.base.x", "from cytdigest._engine.merge.joining cimport (\n  a,\n)", "merge"),
        ("_engine.write.x", "cdef f():\n    cimport cytdigest._engine.read.view as v", "read"),
        ("_engine.single.x", "from cytdigest import _dicts", "_dicts"),
        ("_foreign", "def f():\n    from . import bounds", "bounds"),
        ("_notebook", "if TYPE_CHECKING:\n    from cytdigest._digest import TDigest", "_digest"),
        ("formats._x", "from cytdigest import TDigest", "__init__"),
    ],
)
def test_an_import_that_goes_up_or_across_is_found(module, source, unit):
    assert violations(source, f"cytdigest.{module}", module.startswith("_engine")) == [unit]
