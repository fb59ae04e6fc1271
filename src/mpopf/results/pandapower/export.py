"""A dispatch as a net and its time series."""

from collections import defaultdict

import pandapower
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.table import Array
from mpopf.readers.pandapower.controllers import TABLE, cells_at, position_of
from mpopf.readers.pandapower.kept import KeptNet
from mpopf.readers.pandapower.net import copy_of, quiet
from mpopf.results.pandapower.set_points import SetPoints, grids_of, prepare


def export_files(case: Case, dispatch: Dispatch) -> dict[str, str]:
    """A table per column, as `DFData` takes it: a row per time step and a column per element."""
    with quiet():
        kept = KeptNet(case.feeder.origin.model)  # anew, so that no cell is shared with the user
        net = copy_of(kept.net)
        targets = prepare(net, kept, case.feeder)
        net.pop(TABLE, None)
        files = {"net.json": pandapower.to_json(net)}
    set_points, series = SetPoints.of(case, dispatch), defaultdict[str, dict[int, Array]](dict)
    for target in targets:
        power = target.values(set_points.drawn_kva)
        for column, values in zip(target.columns, (power.real, power.imag), strict=True):
            series[f"{target.table}.{column}"] = dict(zip(target.index, values, strict=True))
    if case.profiles.source_voltage is not None or case.profiles.source_pu is not None:
        series["ext_grid.vm_pu"] = dict(
            zip(grids_of(net, case.feeder), set_points.source_pu, strict=True)
        )
    for row, positions in enumerate(() if case.positions is None else case.positions):
        place = position_of(case.feeder.controls.name[row])
        for (table, index, column), values in cells_at(kept.net, place, positions).items():
            series[f"{table}.{column}"][index] = values
    return files | {
        f"{name}.csv": pd.DataFrame(columns).rename_axis("time_step").to_csv()
        for name, columns in series.items()
    }
