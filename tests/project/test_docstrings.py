"""Every public class and function has an example, and every example runs as it would if copied.

An example starts with no names at all: it imports what it uses, and only public names of ours.
"""

import ast
import doctest
import importlib
import inspect
import pkgutil

import pytest

PACKAGES = [importlib.import_module(f"toolkit{end}") for end in ("", "_models", "_balance")]
MODULES = PACKAGES + [
    importlib.import_module(found.name)
    for package in PACKAGES
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in getattr(module, "__all__", ())
}
EXAMPLES = [
    test
    for module in MODULES
    for test in doctest.DocTestFinder().find(module, globs={"__name__": "__main__"})
    if test.examples
]


def has_example(value):
    return bool(doctest.DocTestParser().get_examples(value.__doc__ or ""))


def private_imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("toolkit"):
            paths = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (path for path in paths if path not in PUBLIC)


def test_every_public_class_and_function_has_an_example():
    wanted = [path for path, value in PUBLIC.items() if not inspect.ismodule(value)]
    assert [path for path in wanted if not has_example(PUBLIC[path])] == []


@pytest.mark.parametrize("test", EXAMPLES, ids=lambda test: test.name)
def test_the_example_runs_on_public_names_alone(test):
    assert [path for example in test.examples for path in private_imports(example.source)] == []
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert outcome.failed == 0, "".join(report)


def test_a_private_import_is_found():
    source = "from toolkit import Study\nfrom toolkit.reading.columns.table import Table"
    assert list(private_imports(source)) == ["toolkit.reading.columns.table.Table"]
