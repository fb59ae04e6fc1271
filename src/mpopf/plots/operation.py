"""Figures of taps and capacitors, of flexible devices, and of several substations."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from mpopf.plots.quantities import total
from mpopf.plots.series import Series
from mpopf.plots.style import GREY, NothingToDraw, legend, look_of, panels, plain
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
    if not (kinds := sorted({kind for one in series for kind in one.result.flexible.kind})):
        raise NothingToDraw("The study has no vehicle or flexible load.")
    figure, axes = panels(len(kinds))
    for axis, kind in zip(axes, kinds, strict=True):
        for place, one in enumerate(series):
            rows = one.result.flexible[one.result.flexible.kind == kind]
            if not place:
                alone = total(one.result, rows, "uncontrolled_kw")
                steps(axis, one, alone, color=GREY, linestyle="-", label="uncontrolled")
            steps(axis, one, total(one.result, rows, "p_kw"))
        axis.set_ylabel(f"{kind.replace('_', ' ').capitalize()}s (kW)")
    time_axis(axes[-1], series[0])
    return legend(figure)


def each_substation(series: Sequence[Series]) -> Figure:
    """The first series' import, source by source."""
    result, (figure, (axis,)) = series[0].result, panels(height=1.6)
    for place, (bus, rows) in enumerate(result.substation.groupby("bus", sort=False)):
        look = look_of(place) | {"marker": None, "label": plain(f"bus {bus}")}
        steps(axis, series[0], total(result, rows, "p_kw"), **look)
    axis.set_ylabel("Import (kW)")
    time_axis(axis, series[0])
    return legend(figure)
