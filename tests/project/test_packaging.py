"""The boundaries between the packages, and what importing them costs."""

import ast
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import toolkit
from tests.paths import ROOT

PLUGINS = ("toolkit_models", "toolkit_balance")
PUBLIC = (
    "toolkit",
    "toolkit.scores",
    "toolkit.matching",
    "toolkit.simulation",
    "toolkit.testing",
    "toolkit.validators",
)


def trespasses(package, source):
    """The imports in this source that cross a boundary, and a plug-in's use of private fields."""
    for node in ast.walk(ast.parse(source)):
        imports = []
        if isinstance(node, ast.Import):
            imports = [(alias.name, None) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imports = [(node.module or "", alias.name) for alias in node.names]
        elif (
            isinstance(node, ast.Attribute)
            and package in PLUGINS
            and isinstance(node.value, ast.Name)
        ):
            owner, private = (
                node.value.id,
                node.attr.startswith("_") and not node.attr.endswith("__"),
            )
            if (private and owner != "self") or (
                owner == "validators" and node.attr not in toolkit.validators.__all__
            ):
                yield f"{owner}.{node.attr}"
        for module, name in imports:
            top = module.partition(".")[0]
            public = module in PUBLIC and name in importlib.import_module(module).__all__
            if top != package and top in ("toolkit", *PLUGINS) and not public:
                yield f"{module}: {name}"


@pytest.mark.parametrize("package", ["toolkit", *PLUGINS])
def test_no_package_crosses_a_boundary(package):
    files = list((ROOT / package).rglob("*.py"))
    assert files
    assert [
        (file.name, found) for file in files for found in trespasses(package, file.read_text())
    ] == []


@pytest.mark.parametrize(
    ("package", "source"),
    [
        ("toolkit", "def f():\n    from toolkit_models import Rosenbaum"),
        ("toolkit", "import toolkit_balance.fixed"),
        ("toolkit_models", "from toolkit.reading.columns.table import Table"),
        ("toolkit_models", "from toolkit import errors"),
        ("toolkit_balance", "from toolkit.simulation import runner"),
        ("toolkit_balance", "from toolkit.simulation.rematched import Rematched"),
        ("toolkit_balance", "study._table"),
        ("toolkit_balance", "validators.check_gamma"),
    ],
)
def test_the_boundary_check_bites(package, source):
    assert list(trespasses(package, source))


@pytest.mark.parametrize("name", [*PUBLIC, *PLUGINS])
def test_every_public_name_is_documented(name):
    module = importlib.import_module(name)
    assert [public for public in module.__all__ if not getattr(module, public).__doc__] == []


def test_importing_loads_no_heavy_library():
    script = "import sys, toolkit, toolkit_models, toolkit_balance; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=ROOT).split()
    heavy = {"cvxpy", "lightgbm", "matplotlib", "numba", "pandas", "scipy", "sklearn"}
    assert heavy.isdisjoint(loaded)


def test_a_read_only_installation_works(tmp_path):
    for package in ("toolkit", "toolkit_models"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    # Permissions do not stop root, but a file where the cache's folder belongs stops anyone.
    for module in tmp_path.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(tmp_path / "home"))
    script = """
import toolkit, toolkit_models
study = toolkit.Study.from_differences([1.0] * 50)
print(toolkit.__file__, toolkit.Analysis(study, toolkit_models.Rosenbaum(2)).test().deviate)
"""
    output = subprocess.check_output(
        [sys.executable, "-c", script], text=True, cwd=tmp_path, env=environment
    )
    location, deviate = output.rsplit(maxsplit=1)
    assert Path(location).is_relative_to(tmp_path)
    assert float(deviate) == pytest.approx(5)
    assert not list(tmp_path.rglob("*.nbi"))
