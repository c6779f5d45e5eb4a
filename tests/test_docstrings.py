"""Everything public has a docstring in NumPy's style that agrees with it, and its examples run."""

import ast
import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import cytdigest as td

MODULES = ["", ".bounds", ".scales", ".formats", ".plot", ".dask", ".tables"]
SECTIONS = {"Parameters", "Returns", "Raises", "Warns", "See Also", "Notes", "Examples"}
STUBS = [
    ast.parse((Path(td.__file__).parent / f"_engine/single/{name}.pyi").read_text("utf-8"))
    for name in ("digest", "queryable")
]
# A compiled method's signature has no annotations.
COMPILED_RESULTS = {
    node.name: ast.unparse(node.returns)
    for stub in STUBS
    for node in ast.walk(stub)
    if isinstance(node, ast.FunctionDef)
}


def public_objects():
    for module in (importlib.import_module(f"cytdigest{name}") for name in MODULES):
        yield module.__name__, module
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value):
                yield f"{module.__name__}.{name}", value
            if inspect.isclass(value):
                ours = (base for base in value.__mro__ if base.__module__.startswith("cytdigest"))
                for member in sorted({member for base in ours for member in vars(base)}):
                    if not member.startswith("_"):
                        yield f"{name}.{member}", getattr(value, member)


PUBLIC = dict(public_objects())


def faults(function):
    """The ways in which a callable's docstring disagrees with it."""
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(function) or "", flags=re.M)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    entries = re.findall(r"^([^\s:][^:\n]*)", sections.get("Parameters", ""), re.M)
    described = [name.strip(" *") for entry in entries for name in entry.split(",")]
    signature = inspect.signature(function)
    result = signature.return_annotation
    if result is signature.empty:
        result = COMPILED_RESULTS.get(function.__name__)
    gives_result = not inspect.isclass(function) and result != "None"
    checks = {
        "summary": summary.strip(),
        "sections": set(sections) <= SECTIONS,
        "parameters": sorted(described) == sorted(set(signature.parameters) - {"self"}),
        "result": ("Returns" in sections) == gives_result,
    }
    return [name for name, holds in checks.items() if not holds]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring(name):
    text = PUBLIC[name].__doc__
    assert text
    if callable(PUBLIC[name]):
        assert faults(PUBLIC[name]) == []
    test = doctest.DocTestParser().get_doctest(text, {"td": td, "np": np}, name, None, 0)
    assert not doctest.DocTestRunner().run(test).failed


def test_the_reference_leaves_nothing_out():
    page = (Path(__file__).parents[1] / "docs/reference.md").read_text("utf-8")
    listed = set(re.findall(r"\.\. auto\w+:: (?:cytdigest\.)?(\w+)", page))
    assert listed == {"cytdigest", *td.__all__, *(name[1:] for name in MODULES if name)}


@pytest.mark.parametrize(
    ("right", "wrong", "fault"),
    [
        ("Estimate the mean of the weight between two quantile levels.", "", "summary"),
        ("Raises", "Errors", "sections"),
        ("low, high :", "low :", "parameters"),
        ("low, high :", "low, high, method :", "parameters"),
        ("Returns", "Notes", "result"),
    ],
)
def test_a_fault_is_found(monkeypatch, right, wrong, fault):
    method = td.TDigest.trimmed_mean
    monkeypatch.setattr(method, "__doc__", method.__doc__.replace(right, wrong))
    assert faults(method) == [fault]
