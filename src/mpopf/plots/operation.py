"""Figures of taps and capacitors, of flexible devices, of shed load, and of several substations."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from mpopf.plots.quantities import flexible_rows, shed_kw, total
from mpopf.plots.series import Series, dearest, of_first
from mpopf.plots.style import (
    GREY,
    NothingToDraw,
    legend,
    look_of,
    name_scenario,
    panels,
    plain,
    remark,
)
from mpopf.plots.timeline import steps, time_axis

MOST_DEVICES = 6  # that get a panel each


def controls(series: Sequence[Series]) -> Figure:
    """A panel for each of the devices that move most."""
    spans: dict[str, float] = {}
    for one in series:
        for name, own in one.result.controls.groupby("name", sort=False).position:
            spans[str(name)] = max(spans.get(str(name), 0), own.max() - own.min())
    if not (names := sorted(sorted(spans, key=spans.__getitem__, reverse=True)[:MOST_DEVICES])):
        raise NothingToDraw("The feeder has no regulator or switched capacitor.")
    figure, axes = panels(len(names), height=0.7)
    for axis, name in zip(axes, names, strict=True):
        for one in series:
            if len(rows := one.result.controls[one.result.controls["name"] == name]):
                steps(axis, one, rows.position)
        axis.set_title(plain(name), loc="right")
        axis.set_ylabel("Position")
        axis.locator_params(axis="y", integer=True, min_n_ticks=1, nbins=4)
    time_axis(axes[-1], series[0])
    return legend(figure)


def flexible(series: Sequence[Series]) -> Figure:
    """A panel for each kind of device."""
    if not (kinds := sorted({kind for one in series for kind in flexible_rows(one.result).kind})):
        raise NothingToDraw("The study has no vehicle or flexible load.")
    figure, axes = panels(len(kinds))
    for axis, kind in zip(axes, kinds, strict=True):
        for place, one in enumerate(series):
            rows = one.result.flexible[one.result.flexible.kind == kind]
            if place < len(of_first(series)):
                alone = total(one.result, rows, "uncontrolled_kw")
                steps(axis, one, alone, color=GREY, linestyle="-", label="uncontrolled")
            steps(axis, one, total(one.result, rows, "p_kw"))
        axis.set_ylabel(f"{kind.replace('_', ' ').capitalize()}s (kW)")
    time_axis(axes[-1], series[0])
    return legend(figure)


def shed(series: Sequence[Series]) -> Figure:
    each = [shed_kw(one.result) for one in series]
    if not any(cut.any() for cut in each):
        raise NothingToDraw("No load is shed.")
    figure, (served, lost) = panels(2)
    for one in of_first(series):
        steps(served, one, one.result.profiles.load_kw, color=GREY, linestyle="-", label="demand")
    for one, cut in zip(series, each, strict=True):
        steps(served, one, one.result.profiles.load_kw - cut)
        steps(lost, one, cut)
    if len(of_first(series)) == len(series):
        kwh = series[0].whole.summary["terms"]["shed"]
        remark(lost, f"{kwh:,.1f} kWh" + ", the scenarios' weighted mean" * (len(series) > 1))
    served.set_ylabel("Load served (kW)")
    lost.set_ylabel("Shed (kW)")
    time_axis(lost, series[0])
    return legend(figure)


def each_substation(series: Sequence[Series]) -> Figure:
    """The first series' import, source by source."""
    one, (figure, (axis,)) = dearest(series), panels(height=1.6)
    result = one.result
    name_scenario(axis, one.scenario)
    for place, (bus, rows) in enumerate(result.substation.groupby("bus", sort=False)):
        look = look_of(place) | {"marker": None, "label": plain(f"bus {bus}")}
        steps(axis, one, total(result, rows, "p_kw"), **look)
    axis.set_ylabel("Import (kW)")
    time_axis(axis, series[0])
    return legend(figure)
