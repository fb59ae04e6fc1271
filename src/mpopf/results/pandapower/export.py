"""A dispatch as a net and its time series."""

import pandapower
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.readers.pandapower.controls import TABLE
from mpopf.readers.pandapower.kept import KeptNet
from mpopf.readers.pandapower.net import copy_of, quiet
from mpopf.results.pandapower.set_points import drawn_power, position_of, prepare


def export_files(case: Case, dispatch: Dispatch) -> dict[str, str]:
    """A table per column, as `DFData` takes it: a row per time step and a column per element."""
    with quiet():
        kept = KeptNet(case.feeder.origin.model)  # anew, so that no cell is shared with the user
        net = copy_of(kept.net)
        targets, drawn = prepare(net, kept, case.feeder), drawn_power(case, dispatch)
        net.pop(TABLE, None)
        files = {"net.json": pandapower.to_json(net)}
    for target in targets:
        power = target.values(drawn).T
        for column, values in zip(target.columns, (power.real, power.imag), strict=True):
            table = pd.DataFrame(values, columns=target.index).rename_axis("time_step")
            files[f"{target.table}.{column}.csv"] = table.to_csv()
    if case.positions is not None:
        places = pd.MultiIndex.from_tuples(map(position_of, case.feeder.controls.name))
        table = pd.DataFrame(case.positions.T, columns=places.swaplevel()).rename_axis("time_step")
        for kind, column in places.droplevel(1).unique():
            files[f"{kind}.{column}.csv"] = table[kind][column].to_csv()
    return files
