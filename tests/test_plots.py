"""Every figure draws, and users' text stays text."""

import csv
import io

import pytest
from support import floor_at_23, solve

from mpopf.plots import comparison, text_tables
from mpopf.plots.draw import draw, draw_result
from mpopf.plots.kinds import KINDS
from mpopf.plots.report import report

pytestmark = pytest.mark.lowest

NASTY = r"=cmd|$\frac{a_1$ <b>&%#"


@pytest.fixture(scope="module")
def named():
    added = [{"bus": 23, "phases": "c", "kw": 1, "kwh": 9, "name": "_" + NASTY}]
    keys = {"feeder": "lv33", "model": "ac", "rho": 1e4, "batteries": {"add": added}}
    return [
        (NASTY, solve("tadmm-power", voltage_overrides=floor_at_23(0.99), **keys)),
        ("b", solve("enapp", **keys)),
        ("c", solve("ddp", voltage_overrides=floor_at_23(1.05), limits="soft", **keys)),
        ("d", solve("ddp-first-order", max_iterations=3, **keys)),
    ]


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws(tmp_path, named, kind):
    pdf, png = draw(kind, [*named, named[0]], tmp_path / "figure.1")
    assert (pdf.name, png.read_bytes()[:4]) == ("figure.1.pdf", b"\x89PNG")
    assert pdf.stat().st_size > 5000


def test_a_result_without_devices_or_without_a_schedule_draws(tmp_path):
    bare = solve("centralized", 4, "copperplate", batteries={"existing": False})
    assert len(draw_result(bare, tmp_path)) == 14
    assert len(draw_result(solve(None, 6, source_voltage_pu=0.9), tmp_path)) == 2


def test_tables_keep_names_as_text(tmp_path, named):
    table = comparison.comparison([(NASTY, named[0][1].summary | {"objective": -2.5})])
    row = list(csv.reader(io.StringIO(text_tables.as_csv(table))))[1]
    assert (row[0], row[3]) == ("'" + NASTY, "-2.5000000")
    assert (
        r"=cmd\textbar{}\$\textbackslash{}frac\{a\_1\$ \textless{}b\textgreater{}\&\%\#"
        in text_tables.as_latex(table)
    )
    assert r"| =cmd\|\$\\frac{a\_1\$ \<b\>\&%# |" in text_tables.as_markdown(table)
    text_tables.write_table(table, tmp_path / "t.csv")
    page = report(NASTY, [(tmp_path / "t.csv", "Methods", NASTY)], [])
    assert page.count(r"=cmd|$\frac{a_1$ &lt;b&gt;&amp;%#") == 4
