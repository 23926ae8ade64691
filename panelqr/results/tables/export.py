"""Tables as text, LaTeX, HTML and CSV, in which every name stays text."""

import copy
import csv
import html
import io
import math
import re
import unicodedata
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import pandas as pd

from panelqr import _checks


def _greek(letter: str) -> str:
    name = unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    return rf"\ensuremath{{\{name.capitalize() if letter.isupper() else name}}}"


_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # pdfLaTeX reads accented letters, but stops at Greek ones.
    | {letter: _greek(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "\n": " ",
        "≤": r"\ensuremath{\leq}",
        "≥": r"\ensuremath{\geq}",
        "\N{MINUS SIGN}": r"\ensuremath{-}",
        "\N{FULLWIDTH PLUS SIGN}": "+",
    }
)
_CELL = "padding: 0.15em 0.7em"
_TABLE = "margin-bottom: 1em; border-top: 1px solid; border-bottom: 1px solid"
_NUMBER = re.compile(r"-?\d+\.?\d*(e[+-]?\d+)?")


def escape_latex(text: Any) -> str:
    """Text that LaTeX prints as it stands."""
    # Two hyphens or quotes in a row would be joined into another character.
    return re.sub(r"(?<=[-'`!?])(?=[-'`])", "{}", str(text).translate(_LATEX))


def _latex_cell(cell: str) -> str:
    """A number as mathematics, for its minus sign and exponent, and anything else as text."""
    found = re.fullmatch(r"(-?\d+\.\d+)(?:e([+-]\d+))?", cell)
    if found is None:
        return escape_latex(cell)
    return rf"${found[1]} \times 10^{{{int(found[2])}}}$" if found[2] else f"${cell}$"


def escape_csv(text: Any) -> str:
    """Text that a spreadsheet will not run as a formula."""
    text = str(text)
    live = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if live and not _NUMBER.fullmatch(text) else text


def escape_plot(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def format_number(value: Any, digits: int = 4) -> str:
    """Fixed decimals, or an exponent where those would hide the value. NaN is left blank."""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return ""
    fixed = number == 0 or 10.0 ** min(1 - digits, 0) <= abs(number) < 1e7
    return f"{number:.{digits}f}" if fixed else f"{number:.{max(digits - 1, 1)}e}"


def _label_rows(labels: pd.Index) -> list[list[str]]:
    return [
        [f"{part:g}" if isinstance(part, float) else str(part) for part in parts]
        for parts in (labels if labels.nlevels > 1 else zip(labels))
    ]


@dataclass(frozen=True)
class Table:
    """Cells of plain text, escaped only as each format is written.

    Attributes
    ----------
    rows, header : list of list of str
        The body, and the rows above it.
    title : str
        A line above the table.
    left : tuple of int
        The columns that hold labels, and align left.
    """

    rows: list[list[str]]
    header: list[list[str]]
    title: str = ""
    left: tuple[int, ...] = (0,)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, title: str = "", digits: int = 4) -> "Table":
        """Lay out a frame, with its index as the leading columns."""
        depth = frame.index.nlevels
        levels = zip(*_label_rows(frame.columns), strict=True)
        header = [[""] * depth + list(level) for level in levels]
        header[-1][:depth] = ["" if name is None else str(name) for name in frame.index.names]
        values = frame.itertuples(index=False, name=None)
        rows = [
            labels + [format_number(value, digits) for value in row]
            for labels, row in zip(_label_rows(frame.index), values, strict=True)
        ]
        return cls(rows, header, title, tuple(range(depth)))

    def as_text(self, width: int = 0) -> str:
        """Aligned columns between rules, spread to at least ``width`` characters."""
        sizes = [max(map(len, column)) for column in zip(*self.header, *self.rows, strict=True)]
        spare = max(width - sum(sizes) - 2 * (len(sizes) - 1), 0)
        for step in range(spare):
            sizes[-1 - step % len(sizes)] += 1
        width = sum(sizes) + 2 * (len(sizes) - 1)

        def line(row: list[str]) -> str:
            cells = (f"{c:{'<' if k in self.left else '>'}{sizes[k]}}" for k, c in enumerate(row))
            return "  ".join(cells).rstrip()

        lines = [self.title.center(width).rstrip()] * bool(self.title) + ["=" * width]
        lines += [*map(line, self.header), "-" * width] if self.header else []
        return "\n".join([*lines, *map(line, self.rows), "=" * width])

    def as_latex(self) -> str:
        """A ``tabular``, which needs the booktabs package."""

        def line(row: list[str]) -> str:
            return " & ".join(map(_latex_cell, row)) + r" \\"

        count = len([*self.header, *self.rows][0])
        columns = "".join("l" if k in self.left else "r" for k in range(count))
        lines = [rf"\begin{{tabular}}{{{columns}}}"]
        if self.title:
            lines.append(rf"\multicolumn{{{count}}}{{c}}{{{escape_latex(self.title)}}} \\")
        lines.append(r"\toprule")
        lines += [*map(line, self.header), r"\midrule"] if self.header else []
        return "\n".join([*lines, *map(line, self.rows), r"\bottomrule", r"\end{tabular}"])

    def as_html(self) -> str:
        """A ``table`` element, whose classes keep a notebook's MathJax away from dollar signs."""

        def line(row: list[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align: {"left" if k in self.left else "right"}; {_CELL}">'
                f"{html.escape(cell)}</{tag}>"
                for k, cell in enumerate(row)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = [f'<table class="simpletable tex2jax_ignore mathjax_ignore" style="{_TABLE}">']
        lines += [f"<caption>{html.escape(self.title)}</caption>"] * bool(self.title)
        lines += [line(row, "th") for row in self.header] + [line(row, "td") for row in self.rows]
        return "\n".join([*lines, "</table>"])

    def as_csv(self) -> str:
        """Comma-separated cells."""
        buffer = io.StringIO()
        rows = [[self.title]] * bool(self.title) + self.header + self.rows
        csv.writer(buffer, lineterminator="\n").writerows(map(escape_csv, row) for row in rows)
        return buffer.getvalue()


def _lines_as_text(cell: Any) -> Any:
    return "\n".join(map(escape_latex, cell.split("\n"))) if isinstance(cell, str) else cell


def to_latex(table: Any, **options: Any) -> str:
    """The LaTeX of another library's table, in which every name stays text.

    maketables escapes no name and ``summary_col`` only some, so ``gdp_pc`` or ``R&D^2`` would stop
    LaTeX. Labels, notes and the caption are taken as text too.

    Parameters
    ----------
    table : maketables.ETable, or the Summary from ``summary_col``
        It is left as it is.
    **options
        For maketables' ``make``, such as ``tex_style``.

    Returns
    -------
    str
        It needs the package booktabs, and for maketables also makecell, tabularx and
        threeparttable.

    Examples
    --------
    >>> from statsmodels.iolib.summary2 import summary_col
    >>> print(pq.to_latex(summary_col([res.at(0.1), res.at(0.5)])))
    """
    if hasattr(table, "extra_txt") and hasattr(table, "settings"):
        _checks.known_keywords(options, ())
        parts = [Table.from_frame(frame).as_latex() for frame in table.tables]
        return "\n\n".join([*parts, *map(escape_latex, table.extra_txt)])
    if not (isinstance(getattr(table, "df", None), pd.DataFrame) and hasattr(table, "make")):
        raise TypeError(
            f"to_latex takes a table from maketables or summary_col, not a {type(table).__name__}. "
            "The results' own summary has as_latex()."
        )
    safe = copy.copy(table)
    safe.df = table.df.map(_lines_as_text).rename(index=_lines_as_text, columns=_lines_as_text)
    safe.notes, safe.caption = _lines_as_text(table.notes), _lines_as_text(table.caption)
    return str(safe.make("tex", **options))
