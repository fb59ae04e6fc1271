"""The figure of the limits that a schedule misses."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from mpopf.plots.series import Series
from mpopf.plots.style import NothingToDraw, legend, panels, remark
from mpopf.plots.timeline import extremes, time_axis

# Each kind's label, and the factor from the table's unit to it.
_KINDS = {
    "lower_voltage": ("Undervoltage (p.u.)", 1),
    "upper_voltage": ("Overvoltage (p.u.)", 1),
    "rating": ("Overload (%)", 100),
    "import": ("Excess import (kW)", 1),
    "export": ("Excess export (kW)", 1),
    "var_import": ("Excess import (kvar)", 1),
    "var_export": ("Excess export (kvar)", 1),
    "unbalance": ("Excess unbalance (%)", 100),
}
# Those of devices, which played set points may miss.
_OF_DEVICES = {
    "charge": ("Excess charging (kW)", 1),
    "discharge": ("Excess discharge (kW)", 1),
    "lower_soc": ("Below empty (kWh)", 1),
    "upper_soc": ("Above full (kWh)", 1),
    "lower_var": ("Excess draw (kvar)", 1),
    "upper_var": ("Excess supply (kvar)", 1),
    "inverter": ("Inverter overload (kVA)", 1),
}


def violations(series: Sequence[Series]) -> Figure:
    """A panel for each kind that occurs: the worst in each period, and the place of the worst."""
    known, missed = (
        _KINDS | _OF_DEVICES,
        {kind for one in series for kind in one.result.violations.kind},
    )
    if not (kinds := [kind for kind in known if kind in missed]):
        raise NothingToDraw("No limit is missed.")
    figure, axes = panels(len(kinds))
    for axis, kind in zip(axes, kinds, strict=True):
        label, factor = known[kind]
        worst = (0.0, "")
        for one in series:
            rows = one.result.violations.query("kind == @kind")
            excess = factor * (rows.value - rows.limit).abs()
            periods = range(1, one.result.summary["periods"] + 1)
            by_period = excess.groupby(rows.period).max().reindex(periods, fill_value=0)
            extremes(axis, one, by_period, "max")
            if len(rows):
                worst = max(worst, (excess.max(), rows["name"][excess.idxmax()]))
        place = worst[1] if kind in ("rating", *_OF_DEVICES) else f"bus {worst[1]}"
        remark(axis, f"worst at {place}")
        axis.set(ylabel=label, ylim=(0, None))
    time_axis(axes[-1], series[0])
    return legend(figure)
