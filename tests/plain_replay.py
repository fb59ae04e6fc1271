"""Play a result's tables in pandapower or OpenDSS, with none of the product's replay code."""

import copy
from pathlib import Path

import circuits
import numpy as np
import pandapower as pp
import pandas as pd

TAP_STEP = 0.00625  # of an OpenDSS regulator


def replay(feeder, load_factors, result):
    """The voltages beyond the source, and the import in kW, by period. Devices are in wye."""
    columns = ["period", "bus", "phase", "p_kw", "q_kvar"]
    taken = result.flexible[columns].assign(p_kw=lambda t: -t.p_kw, q_kvar=lambda t: -t.q_kvar)
    given = pd.concat([result.batteries[columns], result.pv[columns], taken])
    if isinstance(feeder, Path) and set(result.buses.phase) == {"a"}:  # balanced, so totals
        third = given.assign(p_kw=given.p_kw / 3, q_kvar=given.q_kvar / 3)
        given = pd.concat([third.assign(phase=phase) for phase in "abc"])
    play, taps = _opendss if isinstance(feeder, Path) else _pandapower, result.controls
    states = [
        play(feeder, factor, given[given.period == period], taps[taps.period == period])
        for period, factor in enumerate(load_factors, 1)
    ]
    return tuple(map(np.array, zip(*states, strict=True)))


def _pandapower(net, factor, given, taps):
    net = copy.deepcopy(net)
    net.load[["p_mw", "q_mvar"]] *= factor
    for row in given.itertuples():
        pp.create_sgen(net, int(row.bus), row.p_kw / 1e3, row.q_kvar / 1e3)
    for row in taps.itertuples():
        net.trafo.loc[int(row.name.split(".")[1]), "tap_pos"] = row.position
    pp.runpp(net, numba=False)
    return net.res_bus.vm_pu.drop(net.ext_grid.bus), 1e3 * net.res_ext_grid.p_mw.sum()


def _opendss(script, factor, given, taps):
    engine = circuits.engine_for(script)
    commands = ["Set controlmode=off tolerance=1e-8 maxiterations=100"]
    for load in engine.Loads:
        load_kw, load_kvar = load.kW(), load.kvar()
        commands.append(f"Edit Load.{load.Name()} kw={factor * load_kw} kvar={factor * load_kvar}")
    for place, row in enumerate(given.itertuples()):
        engine.Circuit.SetActiveBus(row.bus)
        commands.append(
            f"New Load.given{place} bus1={row.bus}.{'abc'.index(row.phase) + 1} phases=1 "
            f"kv={engine.Bus.kVBase()} kw={-row.p_kw} kvar={-row.q_kvar} vminpu=0.5 vmaxpu=1.5"
        )
    commands += [
        f"Edit {row.name} wdg=2 tap={1 + TAP_STEP * row.position}" for row in taps.itertuples()
    ]
    engine.Text.Commands("\n".join([*commands, "Solve"]))
    return engine.Circuit.AllBusMagPu()[3:], -engine.Circuit.TotalPower()[0]
