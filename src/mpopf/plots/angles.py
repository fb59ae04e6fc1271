"""How two substations share the load, against the angle between them."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from mpopf.plots.series import Series
from mpopf.plots.style import NothingToDraw, legend, look_of, panels, plain
from mpopf.plots.timeline import period_keys

ROUNDING = 1e-4  # of the highest import: an export limit of zero holds only so closely


def against_angle(series: Sequence[Series]) -> Figure:
    """A panel of imports with batteries and one without, and a panel of costs."""
    rows = [
        {
            "batteries": "with batteries" if len(one.result.batteries) else "without batteries",
            "angle": added[0]["angle_deg"],
            "cost": one.result.objective,
            "bus": bus,
            **own.groupby(period_keys(own)).p_kw.sum().agg(["min", "mean", "max"]).to_dict(),
        }
        for one in series
        if (added := one.result.summary["study"].get("sources", {}).get("add"))
        for bus, own in one.result.substation.groupby("bus", sort=False)
    ]
    if not rows:
        raise NothingToDraw("No study adds a source.")
    cases = pd.DataFrame(rows).sort_values("angle", kind="stable").groupby("batteries")
    figure, axes = panels(len(cases) + 1, height=1.2)
    for place, (label, table) in enumerate(cases):
        axis = axes[place]
        for order, (bus, own) in enumerate(table.groupby("bus", sort=False)):
            look = look_of(order)
            axis.plot(own.angle, own["mean"], label=None if place else plain(f"bus {bus}"), **look)
            axis.fill_between(
                own.angle, own["min"], own["max"], color=look["color"], alpha=0.2, linewidth=0
            )
        title = f"{label}: one always exports"
        if span := importing_range(table):
            axis.plot(span, (0, 0), color="black", marker="|", linewidth=1.5)
            title = f"{label}: no export from {span[0]:g}° to {span[1]:g}°"
            title += " at least" * bool({table.angle.min(), table.angle.max()} & set(span))
        axis.set_title(title, loc="right")
        axis.set_ylabel("Import (kW)")
        cost = table.groupby("angle").cost.first()
        axes[-1].plot(cost.index, cost, label=label, **look_of(place + table.bus.nunique()))
    axes[-1].set_ylabel("Cost")
    axes[-1].set_xlabel("Angle of the added source (°)")
    return legend(figure)


def importing_range(table: pd.DataFrame) -> tuple[float, float] | None:
    """The outermost angles solved at which no source exports."""
    lowest = table.groupby("angle")["min"].min()
    inside = lowest.index[lowest >= -ROUNDING * table["max"].max()]
    return (inside.min(), inside.max()) if len(inside) else None
