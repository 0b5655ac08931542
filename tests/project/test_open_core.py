"""The built-ins have no way into the core that a user's plug-in lacks."""

import ast
import inspect
from graphlib import CycleError, TopologicalSorter

import pytest

import toolkit
from tests.paths import ROOT
from tests.project.test_docstrings import MODULES
from toolkit.scores import Score

INTERFACES = (
    toolkit.SensitivityModel,
    toolkit.BalanceConstraint,
    toolkit.NullHypothesis,
    toolkit.BoundNull,
    toolkit.Reference,
    toolkit.AssignmentDesign,
    toolkit.Region,
    toolkit.Solver,
    Score,
)
CLASSES = {
    value
    for module in MODULES
    for value in vars(module).values()
    if inspect.isclass(value) and value.__module__.startswith("toolkit")
}
PLUG_INS = {kind for kind in CLASSES if issubclass(kind, INTERFACES)} - set(INTERFACES)
SOURCES = {module.__name__: inspect.getsource(module) for module in MODULES}
# The other folders hold plug-ins, which may know their own parts, or tools around the core.
CORE = ("analysis", "inference", "interfaces", "program", "references", "search", "solvers")


def private_overrides(kind):
    return [
        name
        for interface in INTERFACES
        if issubclass(kind, interface)
        for name in vars(kind).keys() & vars(interface).keys()
        if name.startswith("_") and not name.startswith(("__", "_abc"))
    ]


def types_asked_about(source):
    """The names in calls of isinstance and issubclass, in class patterns, and beside a type()."""
    for node in ast.walk(ast.parse(source)):
        text = ast.unparse(node) if isinstance(node, ast.Call | ast.Compare) else ""
        is_test = text.startswith(("isinstance(", "issubclass("))
        is_test |= isinstance(node, ast.Compare) and text.startswith("type(")
        if is_test or isinstance(node, ast.MatchClass):
            yield from (part.id for part in ast.walk(node) if isinstance(part, ast.Name))


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            paths = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (path if path in SOURCES else node.module for path in paths)


def order_of(sources):
    graph = {name: set(imports(source)) - {name} for name, source in sources.items()}
    return list(TopologicalSorter(graph).static_order())


def test_no_built_in_overrides_a_private_member_of_an_interface():
    assert len(PLUG_INS) > 50
    assert {kind: found for kind in PLUG_INS if (found := private_overrides(kind))} == {}


def test_the_core_tests_for_no_plug_in_or_region_by_its_type():
    names = {kind.__name__ for kind in PLUG_INS}
    core = [name for name in SOURCES if name.startswith(tuple(f"toolkit.{c}" for c in CORE))]
    assert len(core) > 50
    assert [
        (m, name) for m in core for name in types_asked_about(SOURCES[m]) if name in names
    ] == []


def test_no_imports_go_in_a_circle():
    assert set(order_of(SOURCES)) >= SOURCES.keys()
    assert len(SOURCES) == len(list(ROOT.glob("toolkit*/**/*.py")))


def test_the_checks_bite():
    class Sly(toolkit.BoundNull):
        _adjusted = None

    assert private_overrides(Sly) == ["_adjusted"]
    for source in ("isinstance(r, (int, SetRegion))", "type(r) is SetRegion"):
        assert "SetRegion" in types_asked_about(source)
    with pytest.raises(CycleError):
        order_of({"a": "if TYPE_CHECKING:\n    from b import B", "b": "def f():\n    import a"})
