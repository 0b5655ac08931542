"""Imports go down the layers of docs/architecture.md, those inside functions too."""

import ast
import re

import pytest

from tests.paths import ROOT

TABLE = (ROOT / "docs" / "architecture.md").read_text().split("## Layers")[1].split("\n## ")[0]
ROWS = [re.findall(r"`(\w+)`", row.split("|")[1]) for row in re.findall(r"^\| `.*", TABLE, re.M)]
DEPTH = {name: depth for depth, names in enumerate(ROWS) for name in names}


def upward_imports(name, source):
    for node in ast.walk(ast.parse(source)):
        paths = []
        if isinstance(node, ast.Import):
            paths = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            start = "toolkit.relative" if node.level else node.module
            paths = [f"{start}.{alias.name}" for alias in node.names]
        for path in paths:
            package, _, rest = path.partition(".")
            # A name that is no layer comes from the package's top, which imports everything.
            if package == "toolkit" and DEPTH.get(rest.partition(".")[0], -1) < DEPTH[name]:
                yield path


def test_no_import_goes_up():
    package = ROOT / "toolkit"
    files = [file for file in package.rglob("*.py") if file != package / "__init__.py"]
    names = [file.relative_to(package).parts[0].removesuffix(".py") for file in files]
    assert set(names) == set(DEPTH)
    assert [
        (file.name, path)
        for name, file in zip(names, files, strict=True)
        for path in upward_imports(name, file.read_text())
    ] == []


@pytest.mark.parametrize(
    "source",
    [
        "def summary():\n    from toolkit.reports.narrative import summarize",
        "if TYPE_CHECKING:\n    from toolkit import Analysis",
        "import toolkit.analysis",
        "import toolkit",
        "from ..analysis import Analysis",
    ],
)
def test_the_check_bites(source):
    assert list(upward_imports("study", source))
