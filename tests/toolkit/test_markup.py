"""Tables are rounded safely, and users' words stay text in every markup."""

import html
import re
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib.figure import Figure

from tests.designs import study_of
from toolkit import Analysis, Summary, Tabular, gamma_benchmarks
from toolkit.matching import standardized_differences
from toolkit.reports.plots import literal
from toolkit.rounding import DOWN, UP, fixed, pvalue_figure, significant
from toolkit_balance import Univariate
from toolkit_models import BiasQuantile, FogartyHasegawa, Rosenbaum, quantile_limits

NAMES = [
    r"\input{a} 50% #1 & {b_c}^~",
    "$x$ or $\\frac",
    "[a](b) *c* _d_ `e` | ~~f~~",
    "<b>g</b> &amp; <!-- >",
    '* "h" -- i',
    "_hidden",
]


@pytest.fixture
def labelled():
    return Summary("Names", {"Fact": NAMES[0]}, [[{"name": name, "n": 1} for name in NAMES]], NAMES)


def test_directed_rounding_never_crosses_its_number():
    rng = np.random.default_rng(0)
    for value in rng.normal(size=500) * 10.0 ** rng.integers(-300, 300, 500):
        low, high = (Fraction(significant(value, 3, way).replace(",", "")) for way in (DOWN, UP))
        assert low <= Fraction(value) <= high <= low + abs(Fraction(value)) / 99


def test_rounding_ignores_the_noise_of_floats_and_has_no_negative_zero():
    assert [fixed(0.1 + 0.2, 1, UP), fixed(-0.004, 2, UP), fixed(9.999, 2, UP)] == [
        "0.3",
        "0.00",
        "10.00",
    ]


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [
        (0.0, "<0.0001"),
        (0.0101, "0.011"),
        (0.04996, "0.04996"),
        (0.05, "0.050"),
        (0.05001, "0.051"),
    ],
)
def test_a_p_value_is_rounded_up_and_stays_on_its_side_of_alpha(pvalue, text):
    assert pvalue_figure(pvalue, 0.05) == text


def test_curves_and_frontiers_paste_with_readable_headings(study, pairs):
    curve = Analysis(study, Rosenbaum(1), balance=Univariate("x")).curve([3], confidence_level=0.9)
    (row,), lines = curve, curve.to_markdown().splitlines()
    shown = dict(zip(*(map(str.strip, lines[k].split("|")[1:-1]) for k in (0, 2)), strict=True))
    assert 0 <= row["low"] - float(shown["Lower 90% limit"]) < 0.01
    assert 0 <= float(shown["Upper 90% limit, no constraint"]) - row["unconstrained_high"] < 0.01
    assert not any("_" in heading for heading in shown)
    frontier = Analysis(pairs, FogartyHasegawa(3, 1.5)).frontier([20])
    assert f"${np.floor(100 * frontier['gamma_bar'][0]) / 100:.2f}$" in frontier.to_latex()


def test_a_plug_ins_table_pastes_with_its_limits_rounded_down(pairs):
    limits = quantile_limits(Analysis(pairs, BiasQuantile(1)), ranks=len(pairs.sets))
    head, _, row = (line.strip("| ").split("|") for line in limits.to_markdown().splitlines())
    assert head[-1].strip() == "Lower limit"
    assert 0.99 * limits["lower_limit"][0] < float(row[-1]) < limits["lower_limit"][0]
    with pytest.raises(TypeError, match="list of dicts"):
        Tabular(limits.to_frame())


def test_a_long_label_is_folded_and_keeps_every_word():
    label = " ".join(f"word{k}" for k in range(30))
    lines = Tabular([{"name": label, "n": 1}]).to_latex().splitlines()[4:-2]
    assert max(map(len, lines)) < 60
    assert " ".join(line.split("&")[0].strip() for line in lines) == label


def test_names_stay_text_in_markdown(labelled):
    parser = MarkdownIt().enable(["table", "strikethrough"])
    page = parser.render(labelled.to_markdown())
    for tag in ("td", "p"):
        assert [*map(html.unescape, re.findall(f"<{tag}>([^<]*)</{tag}>", page))] == NAMES


def test_names_stay_text_in_html(labelled):
    page = labelled._repr_html_()
    assert [*map(html.unescape, re.findall("<p>([^<]*)</p>", page))] == NAMES
    assert "mathjax_ignore" in page.splitlines()[0]


def test_names_stay_text_in_plots():
    ax = Figure().subplots()
    for name in NAMES:
        ax.plot([], [], label=literal(name))
    texts = ax.legend().get_texts()
    ax.figure.draw_without_rendering()  # A formula that is not closed would raise.
    assert [text.get_text().replace(r"\$", "$").strip("\u200b") for text in texts] == NAMES


def test_latex_escapes_what_it_would_obey(labelled):
    row = r"\textbackslash{}input\{a\} 50\% \#1 \& \{b\_c\}\textasciicircum{}\textasciitilde{}"
    assert f"\n{row} " in labelled.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_whatever_the_names(frame, labelled, tmp_path):
    names = [*NAMES, "BMI ≥ 30, μg/é\n\n\x00β₂", "Had not completed high school " * 4]
    frame = frame.assign(**{name: np.roll(frame["x"], k) for k, name in enumerate(names)})
    analysis = Analysis(study_of(frame), Rosenbaum(1), balance=Univariate(names[0]))
    report = analysis.report([1, 3], benchmarks=gamma_benchmarks(frame, "z", names))
    tables = report, standardized_differences(frame, "z", names, "set"), labelled
    body = "\n\n".join(each.to_latex() for each in (*tables, analysis.curve([1, 3])))
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(f"{start}\n{body}\n\\end{{document}}\n", encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-draftmode", "a.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, timeout=60)
    assert run.returncode == 0, run.stdout[-1000:]
