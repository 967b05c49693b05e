"""Tables and sentences, laid out as text, HTML or LaTeX.

statsmodels' own summary tables pass cells into HTML unescaped, and column names are the user's text.
"""

import html
import textwrap
from dataclasses import dataclass

_WIDTH = 80
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def printable(label: object) -> str:
    """`label` on one line, with control characters spelled out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


@dataclass(frozen=True)
class Grid:
    """Rows of cells. `align` has an "l" or "r" for each column, and `header` says that row 0 is one."""

    rows: list[list[str]]
    align: str
    header: bool = False

    def widths(self) -> list[int]:
        return [max(len(printable(cell)) for cell in column) for column in zip(*self.rows, strict=True)]

    def as_text(self, width: int) -> str:
        widths = self.widths()
        # Spare room goes before the right-aligned columns, so that every table fills the same width.
        spare, stretchy = width - sum(widths) - 2 * (len(widths) - 1), self.align.count("r")
        for rank, column in enumerate(j for j, side in enumerate(self.align) if side == "r"):
            widths[column] += (spare + rank) // stretchy
        lines = [
            "  ".join(
                printable(cell).ljust(size) if side == "l" else printable(cell).rjust(size)
                for cell, size, side in zip(row, widths, self.align, strict=True)
            ).rstrip()
            for row in self.rows
        ]
        if self.header:
            lines.insert(1, "-" * width)
        return "\n".join(lines)

    def as_html(self) -> str:
        lines = ['<table class="simpletable">']
        for number, row in enumerate(self.rows):
            cells = []
            for cell, side in zip(row, self.align, strict=True):
                tag = "th" if side == "l" or (self.header and number == 0) else "td"
                cells.append(
                    f'<{tag} style="text-align: {"left" if side == "l" else "right"}">{_html(cell)}</{tag}>'
                )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        return "\n".join([*lines, "</table>"])

    def as_latex(self) -> str:
        # The braces keep a first cell that starts with [ or * from being read as an argument of \\.
        lines = [" & ".join(f"{{{_latex(cell)}}}" for cell in row) + r" \\" for row in self.rows]
        if self.header:
            lines.insert(1, r"\hline")
        opening = [r"\begin{center}", rf"\begin{{tabular}}{{{self.align}}}", r"\hline"]
        return "\n".join([*opening, *lines, r"\hline", r"\end{tabular}", r"\end{center}"])


class Summary:
    """A printable account of a fit."""

    def __init__(self, title: str, blocks: list[Grid | list[str]]) -> None:
        self._title = title
        self._blocks = blocks

    def as_text(self) -> str:
        """The summary as plain text."""
        tables = [block for block in self._blocks if isinstance(block, Grid)]
        width = max([_WIDTH] + [sum(table.widths()) + 2 * (len(table.align) - 1) for table in tables])
        parts = [self._title.center(width).rstrip()]
        for block in self._blocks:
            parts.append("=" * width)
            if isinstance(block, Grid):
                parts.append(block.as_text(width))
            else:
                wrapper = textwrap.TextWrapper(
                    width, subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
                )
                parts += [wrapper.fill(printable(paragraph)) for paragraph in block]
        return "\n".join(parts)

    def as_html(self) -> str:
        """The summary as a fragment of HTML."""
        # The classes stop a notebook's MathJax from reading dollar signs in names as mathematics.
        parts = [
            '<div class="pylqs tex2jax_ignore mathjax_ignore">',
            f"<p><strong>{_html(self._title)}</strong></p>",
        ]
        for block in self._blocks:
            parts += (
                [block.as_html()] if isinstance(block, Grid) else [f"<p>{_html(text)}</p>" for text in block]
            )
        return "\n".join([*parts, "</div>"])

    def as_latex(self) -> str:
        """The summary as a fragment of LaTeX, which needs no packages."""
        parts = [rf"\begin{{center}}\textbf{{{_latex(self._title)}}}\end{{center}}"]
        for block in self._blocks:
            parts += (
                [block.as_latex()]
                if isinstance(block, Grid)
                else [rf"\noindent {_latex(text)}" for text in block]
            )
        return "\n\n".join(parts)

    __str__ = __repr__ = as_text
    _repr_html_ = as_html
    _repr_latex_ = as_latex


def _html(text: str) -> str:
    return html.escape(printable(text))


def _latex(text: str) -> str:
    return printable(text).translate(_LATEX)
