"""A dispatch as a net and its time series."""

import pandapower
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.readers.pandapower.controls import TABLE
from mpopf.readers.pandapower.net import load, quiet
from mpopf.results.pandapower.set_points import drawn_power, prepare, tap_of


def export_files(case: Case, dispatch: Dispatch) -> dict[str, str]:
    """A table per column, as `DFData` takes it: a row per time step and a column per element."""
    with quiet():
        net = load(case.feeder.origin.model)
        targets, drawn = prepare(net, case.feeder), drawn_power(case, dispatch)
        net.pop(TABLE, None)
        files = {"net.json": pandapower.to_json(net)}
    for target in targets:
        power = target.values(drawn).T
        for column, values in zip(target.columns, (power.real, power.imag), strict=True):
            table = pd.DataFrame(values, columns=target.index).rename_axis("time_step")
            files[f"{target.table}.{column}.csv"] = table.to_csv()
    if case.positions is not None:
        taps = pd.MultiIndex.from_tuples(map(tap_of, case.feeder.controls.name))
        table = pd.DataFrame(case.positions.T, columns=taps).rename_axis("time_step")
        files |= {f"{kind}.tap_pos.csv": table[kind].to_csv() for kind in taps.levels[0]}
    return files
