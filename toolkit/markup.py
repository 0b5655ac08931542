"""One document, written as plain text, HTML, Markdown or LaTeX. Every string in it stays text."""

import html
import re
import textwrap
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest

from toolkit.rounding import Figure

Cells = Sequence[Sequence[str]]
"""A table's rows, with its headings first."""

_WIDTH, _CELL_WIDTH = 88, 44  # Characters.
_MOST_ROOMY_COLUMNS = 5  # More would run into the margin of LaTeX's article class.
_LATEX = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # They would be options of a line break or an item.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "\N{MINUS SIGN}": "$-$",
    "\N{GREEK SMALL LETTER FINAL SIGMA}": r"$\varsigma$",
    **{
        char: f"$\\{name}$"
        for char, name in zip(
            "≤≥≠≈∞αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
            re.findall(
                r"\w+",
                "le ge ne approx infty alpha beta gamma delta epsilon zeta eta theta iota kappa "
                "lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega Gamma Delta Theta "
                "Lambda Xi Pi Sigma Phi Psi Omega",
            ),
            strict=True,
        )
    },
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
_LATEX_HEADINGS = {"Gamma": r"$\Gamma$", "Gamma bar": r"$\bar\Gamma$", "p-value": "$p$-value"}


class Markup(ABC):
    """Writes each kind of block. Blocks are joined by blank lines."""

    @abstractmethod
    def text(self, text: str) -> str:
        """Escape text, on one line."""

    @abstractmethod
    def heading(self, title: str, level: int = 1) -> str: ...

    @abstractmethod
    def facts(self, facts: Mapping[str, str]) -> str: ...

    @abstractmethod
    def table(self, cells: Cells) -> str: ...

    @abstractmethod
    def bullets(self, items: Iterable[str]) -> str: ...

    def paragraph(self, text: str) -> str:
        return self.text(text)

    def document(self, blocks: Iterable[str]) -> str:
        return "\n\n".join(blocks)


class Plain(Markup):
    def text(self, text: str) -> str:
        return one_line(text)

    def heading(self, title: str, level: int = 1) -> str:
        return f"{title}\n{'=-'[level - 1] * len(title)}"

    def facts(self, facts: Mapping[str, str]) -> str:
        width = max(map(len, facts), default=0) + 2
        return "\n".join(self._wrap(value, name.ljust(width)) for name, value in facts.items())

    def table(self, cells: Cells) -> str:
        rows = [[self.text(cell) for cell in row] for row in _folded(cells)]
        return "\n".join("  ".join(row).rstrip() for row in _padded(rows, _are_figures(cells)))

    def bullets(self, items: Iterable[str]) -> str:
        return "\n".join(self._wrap(item, "- ") for item in items)

    def paragraph(self, text: str) -> str:
        return self._wrap(text, "")

    def _wrap(self, text: str, lead: str) -> str:
        wrapper = textwrap.TextWrapper(
            _WIDTH, lead, " " * len(lead), break_long_words=False, break_on_hyphens=False
        )
        return wrapper.fill(self.text(text))


class Html(Markup):
    def text(self, text: str) -> str:
        return html.escape(one_line(text))

    def heading(self, title: str, level: int = 1) -> str:
        return f"<h{level + 3}>{self.text(title)}</h{level + 3}>"

    def facts(self, facts: Mapping[str, str]) -> str:
        rows = (self._cell("th", name) + self._cell("td", value) for name, value in facts.items())
        return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"

    def table(self, cells: Cells) -> str:
        right = _are_figures(cells)
        head, *body = (
            f"<tr>{''.join(map(self._cell, ['td' if k else 'th'] * len(row), row, right))}</tr>"
            for k, row in enumerate(cells)
        )
        return f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"

    def bullets(self, items: Iterable[str]) -> str:
        return f"<ul>{''.join(f'<li>{self.text(item)}</li>' for item in items)}</ul>"

    def paragraph(self, text: str) -> str:
        return f"<p>{self.text(text)}</p>"

    def document(self, blocks: Iterable[str]) -> str:
        # Without these classes, a notebook takes what lies between two dollar signs for a formula.
        return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *blocks, "</div>"])

    def _cell(self, tag: str, text: str, is_right: bool = False) -> str:
        side = "right" if is_right else "left"
        return f'<{tag} style="text-align: {side}; padding: 0.3em 0.6em">{self.text(text)}</{tag}>'


class Markdown(Markup):
    """CommonMark, with the tables of GitHub and pandoc."""

    def text(self, text: str) -> str:
        if isinstance(text, Figure):
            return text
        # An underscore within a word means nothing, and names are full of them.
        text = re.sub(r"[\\`*\[\]|$~^#@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))
        return re.sub(r"<(?=[^\s\d=])", "&lt;", text.replace("&", "&amp;"))

    def heading(self, title: str, level: int = 1) -> str:
        return f"{'#' * (level + 1)} {self.text(title)}"

    def facts(self, facts: Mapping[str, str]) -> str:
        return "\n".join(f"- **{self.text(k)}:** {self.text(v)}" for k, v in facts.items())

    def table(self, cells: Cells) -> str:
        right = _are_figures(cells)
        rows = [[self.text(cell) for cell in row] for row in cells]
        head, *body = _padded([[cell.ljust(2) for cell in rows[0]], *rows[1:]], right)
        rule = [
            f"{'-' * (len(h) - 1)}{':' if r else '-'}" for h, r in zip(head, right, strict=True)
        ]
        return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))

    def bullets(self, items: Iterable[str]) -> str:
        return "\n".join(f"- {self.paragraph(item)}" for item in items)

    def paragraph(self, text: str) -> str:
        # These would begin a list or a quotation.
        return re.sub(r"^(\d+(?=[.)])|(?=[-+>]))", r"\1\\", self.text(text).strip())


class Latex(Markup):
    """A fragment for a document that loads booktabs."""

    def text(self, text: str) -> str:
        if isinstance(text, Figure):
            return re.sub(r"<?-?(?:inf|\d(?:[\d.]|,\d)*(?:e[-+]\d+)?)", _formula, text)
        escaped = "".join(
            _LATEX.get(char, char) for char in unicodedata.normalize("NFC", one_line(text))
        )
        escaped = re.sub(r"(?<!\w)'|'(?!\w)", r"\\textquotesingle{}", escaped)
        return re.sub(r"([-,])(?=\1)", r"\1{}", escaped)  # Two of these would join into one sign.

    def heading(self, title: str, level: int = 1) -> str:
        return f"\\{'sub' * level}section*{{{self.text(title)}}}"

    def facts(self, facts: Mapping[str, str]) -> str:
        items = (f"\\item[{self.text(k)}] {self.text(v)}" for k, v in facts.items())
        return _environment("description", [r"\raggedright", *items])

    def table(self, cells: Cells) -> str:
        right = _are_figures(cells)
        rows = [[_LATEX_HEADINGS.get(cell) or self.text(cell) for cell in cells[0]]]
        rows += [[self.text(cell) for cell in row] for row in _folded(cells[1:])]
        head, *body = (" & ".join(row) + r" \\" for row in _padded(rows, right))
        columns = "".join("r" if each else "l" for each in right)
        lines = [r"\toprule", head, r"\midrule", *body, r"\bottomrule"]
        return _environment("tabular", lines, f"{{{columns}}}")

    def bullets(self, items: Iterable[str]) -> str:
        return _environment("itemize", [f"\\item {self.text(item)}" for item in items])

    def document(self, blocks: Iterable[str]) -> str:
        return super().document(map(self._centred, blocks))

    def _centred(self, block: str) -> str:
        if not (table := re.match(r"\\begin\{tabular\}\{(\w+)", block)):
            return block
        is_wide = len(table[1]) > _MOST_ROOMY_COLUMNS
        return _environment("center", [r"\small\setlength{\tabcolsep}{3pt}"] * is_wide + [block])


def one_line(text: str) -> str:
    """Turn line breaks and tabs into spaces, and spell out other characters that do not print."""
    text = re.sub(r"\s*[^\S ]\s*", " ", text)
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def wrapped(label: str, width: int) -> list[str]:
    """The lines of a label, which is never cut short: labels often differ only at the end."""
    label = one_line(label)
    return textwrap.wrap(label, width, subsequent_indent="  ") or [label]


def _folded(cells: Cells) -> Iterator[Sequence[str]]:
    """Continue long text on further rows, since neither a terminal nor a tabular wraps a cell."""

    def lines(cell: str) -> list[str]:
        if isinstance(cell, Figure) or len(cell) <= _CELL_WIDTH:
            return [cell]
        return wrapped(cell, _CELL_WIDTH)

    for row in cells:
        yield from zip_longest(*map(lines, row), fillvalue="")


def _are_figures(cells: Cells) -> list[bool]:
    return [any(isinstance(cell, Figure) for cell in column) for column in zip(*cells, strict=True)]


def _padded(cells: Cells, right: Sequence[bool]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        [c.rjust(w) if r else c.ljust(w) for c, w, r in zip(row, widths, right, strict=True)]
        for row in cells
    ]


def _formula(number: re.Match[str]) -> str:
    text = number[0].replace(",", "{,}").replace("inf", r"\infty").replace("<", "{<}")
    return "$" + re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text) + "$"


def _environment(name: str, lines: Sequence[str], options: str = "") -> str:
    return "\n".join([f"\\begin{{{name}}}{options}", *lines, f"\\end{{{name}}}"])
