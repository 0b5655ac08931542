"""The manual's code runs, and prints what its pages show."""

import ast
import re
import runpy
import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest
from numpy.random import default_rng
from numpy.testing import assert_array_equal
from pytest import approx

from tests.paths import DOCS, ROOT
from tests.simulations.first_analysis import DESIGNS, pairs
from toolkit import DataWarning

README, REAL_STUDY = ROOT / "README.md", DOCS / "real-study.md"
# The real study takes seconds, so it is run once, as its script.
PAGES = [
    page
    for page in [README, *sorted(DOCS.glob("*.md"))]
    if "```" in page.read_text() and page != REAL_STUDY
]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def joined(page, language):
    return "".join(code for kind, code in blocks(page) if kind == language)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_code_block_runs_and_prints_what_the_page_shows(page, capsys):
    run_page(page, capsys)


def run_page(page, capsys):
    namespace = {"__name__": "__main__"}
    for language, code in blocks(page):
        if language == "python":
            capsys.readouterr()
            exec(compile(code, page.name, "exec"), namespace)
        elif language == "output":
            assert capsys.readouterr().out == code
        else:
            # Text blocks hold formulas, and .ci/run runs the README's shell commands.
            assert language == "text" or (language, page.name) == ("sh", "README.md")


@pytest.mark.parametrize(("page", "count"), [("tutorial.md", 7), ("gallery.md", 8)])
def test_plug_ins_take_at_most_twenty_lines(page, count):
    code = joined(DOCS / page, "python")
    classes = re.findall(r"^@attrs\.frozen\nclass .*\n(?:\n?    .*\n)+", code, re.MULTILINE)
    assert len(classes) == count
    assert max(text.count("\n") for text in classes) <= 20


def test_the_quickstart_saves_its_plot(capsys):
    runpy.run_path(DOCS / "examples" / "quickstart.py")
    assert "The sensitivity value is" in capsys.readouterr().out
    assert plt.imread("quickstart.png").std() > 0


@pytest.mark.parametrize(
    "path", [DOCS / "index.md", DOCS / "examples" / "quickstart.py"], ids=lambda p: p.name
)
def test_the_first_example_is_the_first_run_of_its_simulation(path):
    code, namespace = joined(path, "python") or path.read_text(), {}
    exec(re.match(r".*?^study = [^\n]*", code, re.MULTILINE | re.DOTALL)[0], namespace)
    shown, drawn = namespace["study"], pairs(*DESIGNS["the sicker, harmful"], default_rng(0))
    assert_array_equal(shown.treatment, drawn.treatment)
    assert_array_equal(shown.outcome, drawn.outcome)
    assert_array_equal(shown.column("severity"), drawn.column("severity"))


def test_the_real_study_is_its_script_and_prints_what_the_page_shows(capsys):
    script = DOCS / "examples" / "quit_smoking.py"
    _docstring, *statements = ast.parse(script.read_text()).body
    shown = ast.parse(joined(REAL_STUDY, "python")).body
    assert list(map(ast.unparse, shown)) == list(map(ast.unparse, statements))

    with pytest.warns(DataWarning, match="63 of 1629|7 of 1566"):
        runpy.run_path(script)
    assert capsys.readouterr().out == joined(REAL_STUDY, "output")
    for picture in ("quit-smoking-balance.png", "quit-smoking.png"):
        assert plt.imread(picture).std() > 0


def test_the_readme_lists_the_pages_in_the_order_of_the_site():
    nav = re.findall(r"([\w-]+\.md)$", (ROOT / ".mkdocs.yml").read_text(), re.MULTILINE)
    table = README.read_text().split("## Manual")[1]
    # The API's overview stands for its other pages.
    assert re.findall(r"docs/([\w-]+\.md)", table) == [p for p in nav if not p.startswith("api-")]


def anchors(page):
    """As both the site and GitHub derive them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_the_pages_that_the_readme_and_the_source_name_exist():
    """The site's strict build checks the links between its own pages."""
    files = [README, *ROOT.glob("toolkit*/**/*.py"), *ROOT.glob("tests/**/*.py")]
    text = "".join(file.read_text() for file in files)
    named = set(re.findall(r"docs/([\w-]+\.md)(?:#([\w-]+))?", text))
    assert ("index.md", "") in named
    assert [page for page, _ in named if not (DOCS / page).exists()] == []
    assert [(page, at) for page, at in named if at and at not in anchors(DOCS / page)] == []


@pytest.mark.parametrize(
    ("html", "complaint"),
    [
        ('<script src="https://example.invalid/a.js"></script>', "no network"),
        (f"<table><tr>{'<td>decomposition</td>' * 9}</tr></table>", "would scroll"),
        ("<p>Run <code>pytest</code>. ## A heading</p>", "inside a paragraph"),
    ],
)
def test_the_build_complains_of_a_page_that_would_look_wrong(html, complaint, caplog):
    pytest.importorskip("mkdocs", reason="It comes with the docs extra.")
    check = runpy.run_path(DOCS / "hooks" / "layout.py")["on_post_page"]
    check(html, page=SimpleNamespace(file=SimpleNamespace(src_uri="page.md")))
    assert complaint in caplog.text


def test_the_college_example_prints_four_analyses(shared, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["college.py", str(shared.FOLDER / "college.csv")])
    runpy.run_path(DOCS / "examples" / "college.py")
    output = capsys.readouterr().out
    plain, split, constrained, pooled = map(float, re.findall(r"sensitivity value (\S+)", output))
    assert plain == approx(4.17)
    assert split < constrained < pooled
    assert len(re.findall(r"^ +[34]\.\d+ +0\.\d+ +-2\.\d+ +-?0\.\d+$", output, re.MULTILINE)) == 16
