"""A table of text as CSV, Markdown, LaTeX or HTML. Users' text stays text in each."""

import csv
import html
import io
import re
from pathlib import Path

from mpopf.case.errors import InputError

Table = list[list[str]]  # the first row is the header
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"},
    **{"ρ": r"$\rho$", "α": r"$\alpha$", "γ": r"$\gamma$", "−": "$-$", "–": "--"},
}
_PROSE = 40  # characters, above which a column is set as a paragraph


def _one_line(table: Table) -> Table:
    return [[" ".join(cell.split()) for cell in row] for row in table]


def _numeric(table: Table) -> list[bool]:
    columns = zip(*table, strict=True)
    return [all(_NUMBER.fullmatch(cell) or not cell for cell in cells) for _, *cells in columns]


def as_csv(table: Table) -> str:
    def inert(cell: str) -> str:
        runs = cell.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
        return f"'{cell}" if runs else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(inert, row) for row in _one_line(table)])
    return text.getvalue()


def as_markdown(table: Table) -> str:
    rows = [
        [re.sub(r"([\\`*_|<>\[\]$~&])", r"\\\1", cell) for cell in row] for row in _one_line(table)
    ]
    rows.insert(1, ["---:" if numeric else "---" for numeric in _numeric(table)])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def as_latex(table: Table) -> str:
    long = [max(map(len, cells)) > _PROSE for cells in zip(*table, strict=True)]
    kinds = [
        "r" if numeric else "p{5cm}" if wide else "l"
        for numeric, wide in zip(_numeric(table), long, strict=True)
    ]
    rows = [
        " & ".join("".join(_LATEX.get(mark, mark) for mark in cell) for cell in row) + r" \\"
        for row in _one_line(table)
    ]
    lines = [rf"\begin{{tabular}}{{{''.join(kinds)}}}", r"\hline", rows[0], r"\hline", *rows[1:]]
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def as_html(table: Table) -> str:
    kinds = [' class="number"' * numeric for numeric in _numeric(table)]
    rows = [
        "".join(
            f"<{tag}{kind}>{html.escape(cell)}</{tag}>"
            for cell, kind in zip(row, kinds, strict=True)
        )
        for tag, row in zip(["th"] + ["td"] * (len(table) - 1), table, strict=True)
    ]
    return "<table>" + "\n".join(f"<tr>{row}</tr>" for row in rows) + "</table>"


def as_text(table: Table) -> str:
    table = _one_line(table)
    widths = [max(map(len, cells)) for cells in zip(*table, strict=True)]
    sides = [str.rjust if numeric else str.ljust for numeric in _numeric(table)]
    return "\n".join(
        "  ".join(
            side(cell, width) for cell, width, side in zip(row, widths, sides, strict=True)
        ).rstrip()
        for row in table
    )


FORMATS = {".csv": as_csv, ".md": as_markdown, ".tex": as_latex}


def write_table(table: Table, path: Path) -> None:
    if path.suffix not in FORMATS:
        raise InputError(f"{path}: a table is written as {', '.join(FORMATS)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(FORMATS[path.suffix](table), encoding="utf-8")


def read_csv(path: Path) -> Table:
    """One that `as_csv` wrote."""
    with path.open(encoding="utf-8", newline="") as file:
        return [[re.sub(r"^'(?=[-=+@])", "", cell) for cell in row] for row in csv.reader(file)]
