"""The figure of customers' envelopes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mpopf.plots.series import Series, dearest
from mpopf.plots.style import GREY, NothingToDraw, legend, look_of, name_scenario, panels
from mpopf.plots.timeline import edges, is_long, steps, time_axis


def envelopes(series: Sequence[Series]) -> Figure:
    """Export lies below zero, so that a customer's power belongs between the two limits."""
    one, (figure, (axis,)) = dearest(series), panels(height=1.9)
    if not len(table := one.result.envelopes):
        raise NothingToDraw("The study has no `envelopes`.")
    for label, kw, colour in (
        ("import limit", table.import_kw, look_of(2)["color"]),
        ("forecast load", table.load_kw, GREY),
        ("export limit", -table.export_kw, look_of(1)["color"]),
    ):
        if kw.isna().all():
            continue
        spread = kw.groupby(table.period).agg(["min", "mean", "max"]).to_numpy()
        steps(axis, one, spread[:, 1], color=colour, linestyle="-", marker=None, label=label)
        if not is_long(one.result):
            low, _, high = np.vstack([spread, spread[-1]]).T
            axis.fill_between(edges(one), low, high, step="post", color=colour, alpha=0.2, lw=0)
    name_scenario(axis, one.scenario)
    axis.set_ylabel("Drawn per customer (kW)")
    time_axis(axis, one)
    return legend(figure)
