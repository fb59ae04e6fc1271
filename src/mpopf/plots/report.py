"""One HTML page with every table and figure inside it. It loads nothing from elsewhere."""

import base64
import html
from collections.abc import Sequence
from pathlib import Path

from mpopf import __version__
from mpopf.plots.kinds import NOTICE
from mpopf.plots.text_tables import as_html, read_csv

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem } .scroll { overflow-x: auto } a { color: #0072b2 }
table { border-collapse: collapse; font-size: 13px }
th { border-bottom: 1px solid; text-align: left }
th, td { padding: .25rem .6rem; vertical-align: top } tr:nth-child(even) { background: #f4f4f4 }
.number { text-align: right; font-variant-numeric: tabular-nums; white-space: nowrap }
.figures { display: flex; flex-wrap: wrap; gap: 2rem; align-items: flex-start }
figure { margin: 0; max-width: 100% } img { width: 100% } figcaption { font-size: 13px }
"""
_PIXELS_PER_POINT = 1.8  # of a figure, on the page


def report(
    title: str, tables: Sequence[tuple[Path, str, str]], figures: Sequence[tuple[Path, str]]
) -> str:
    """Tables are (CSV file, heading, text), and figures (PNG file, caption).

    Those with nothing in them are left out.
    """
    sections = {}
    for path, heading, text in tables:
        if len(table := read_csv(path)) > 1:
            sections[heading] = (
                f'<p>{html.escape(text)}</p><div class="scroll">{as_html(table)}</div>'
            )
    if figures := [one for one in figures if NOTICE.encode() not in one[0].read_bytes()]:
        sections["Figures"] = (
            f'<div class="figures">{"".join(_figure(*one) for one in figures)}</div>'
        )
    order = sorted(
        sections, key=lambda heading: 0 if heading == "Reproduction" else 1 + (heading != "Figures")
    )
    links = " · ".join(
        f'<a href="#s{place}">{html.escape(name)}</a>' for place, name in enumerate(order)
    )
    body = "\n".join(
        f'<h2 id="s{place}">{html.escape(name)}</h2>{sections[name]}'
        for place, name in enumerate(order)
    )
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<link rel="icon" href="data:,"><title>{html.escape(title)}</title>'
        f"<style>{_STYLE}</style>\n"
        f"<h1>{html.escape(title)}</h1><p>Made by mpopf {__version__}.</p>"
        f"<nav>{links}</nav>\n{body}</html>\n"
    )


def _figure(path: Path, caption: str) -> str:
    content, text = path.read_bytes(), html.escape(caption)
    width = int.from_bytes(content[16:20]) / _PIXELS_PER_POINT  # from the PNG's header
    return (
        f'<figure style="width: {width:.0f}px"><img alt="{text}" '
        f'src="data:image/png;base64,{base64.b64encode(content).decode()}">'
        f"<figcaption><b>{html.escape(path.stem)}.</b> {text}</figcaption></figure>\n"
    )
