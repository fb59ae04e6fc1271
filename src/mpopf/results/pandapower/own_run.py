"""pandapower's run of a net as it was saved, with its own series and controllers."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from mpopf.case.case import Case, Dispatch
from mpopf.case.profiles import Profiles
from mpopf.case.table import Array
from mpopf.readers.notes import Notes
from mpopf.readers.pandapower.net import content_of, quiet
from mpopf.readers.pandapower.opf_limits import KILO
from mpopf.readers.pandapower.series import read_series
from mpopf.readers.text import read_bytes
from mpopf.results.pandapower.follow import Controllers
from mpopf.results.pandapower.power_flow import PowerFlow
from mpopf.results.pandapower.set_points import SetPoints
from mpopf.results.replay import OwnRun, Replay


def snapshot(case: Case) -> Replay:
    found = Replay.blank("pandapower", case.feeder, 1)
    with quiet():
        PowerFlow(case, as_saved=True).read_one(found, 0, SetPoints.of(case, Dispatch.idle(case)))
    return found


def own_run(case: Case) -> OwnRun | None:
    """The file's series go straight into the net's tables. A net from memory has left none."""
    (file,) = case.feeder.origin.hashes
    if not Path(file).is_file() or case.feeder.phase_count > 1:
        return None
    found = OwnRun.blank("pandapower", case.feeder, case.profiles.periods)
    with quiet():
        flow = PowerFlow(case, as_saved=True)
        net, follows = flow.net, case.control_mode == "follow"
        controllers = (
            Controllers(flow, case, case.feeder.controls.held, by_runpp=True) if follows else None
        )
        plants = (net.sgen.p_mw >= 0).to_numpy()  # the others are loads to us
        series = read_series(content_of(read_bytes(Path(file)), file), net, Notes())
        columns = {
            place: curve.values[_rows(curve.steps, case.profiles)]
            * (net[place[0]].at[place[1:]] if curve.relative else 1)
            for place, curve in series.items()
        }
        unused = SetPoints.of(case, Dispatch.idle(case), [0])
        for period in range(case.profiles.periods):
            for (table, index, column), values in columns.items():
                net[table].at[index, column] = values[period]
            if controllers:
                controllers.settle(unused)
            if flow.read_one(found.flow, period, unused):
                given = KILO * (net.res_sgen.p_mw + 1j * net.res_sgen.q_mvar).to_numpy()
                taken = sum(
                    KILO * (net[f"res_{table}"].p_mw + 1j * net[f"res_{table}"].q_mvar).sum()
                    for table in ("load", "motor", "storage")
                )
                wards = net.ward[net.ward.in_service & net.res_ward.vm_pu.gt(0)]
                taken += KILO * (wards.ps_mw + 1j * wards.qs_mvar).sum()  # the rest is a shunt
                found.pv_kva[period] = given[plants].sum()
                found.load_kva[period] = taken - given[~plants].sum()
    return found


def _rows(steps: pd.Index, profiles: Profiles) -> Array:
    """The one whose label each period's start has, or the last before it. A series repeats."""
    if steps.dtype.kind not in "mM" or len(steps) < 2:
        return np.arange(profiles.periods) % len(steps)
    if isinstance(steps, pd.DatetimeIndex):
        times = [datetime.fromisoformat(time) for time in profiles.times]
        starts = (
            pd.to_datetime(times, utc=True)
            if steps.tz
            else pd.Index([one.replace(tzinfo=None) for one in times])
        )
    else:
        starts = pd.to_timedelta(profiles.clock_hours, "h")
    labels, wanted = ((one - steps[0]).total_seconds().to_numpy() for one in (steps, starts))
    span = 2 * labels[-1] - labels[-2]
    return np.searchsorted(np.maximum.accumulate(labels), (wanted + 1e-3) % span) - 1
