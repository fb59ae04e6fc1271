"""A receding horizon on a forecast: what each window expects, and what then happens."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, SHED
from mpopf.case.table import Array, Row
from mpopf.methods.evaluation import evaluated
from mpopf.models.objective import tariff_of
from mpopf.models.power_flow import Flow
from mpopf.models.problem import Problem
from mpopf.models.storage import Storage, storage_of
from mpopf.operating.candidate import Candidate
from mpopf.operating.controllers import followed
from mpopf.readers.profiles.forecast import KEY, with_expected
from mpopf.readers.profiles.new_columns import with_profiles
from mpopf.readers.shedding import with_nominal_shedding
from mpopf.results.table_names import LATER_TABLES

CURTAILED = 1e-2  # of a plant's rating; less is what a solver's tolerance leaves


class Outlook:
    """All that a window sees comes through here, its scales too, so that no later true value
    changes even its rounding."""

    def __init__(self, whole: Problem) -> None:
        forecast = whole.case.forecast
        assert forecast
        self._whole, self._forecast = whole, forecast
        self._values = with_expected(whole.case.profiles, forecast, whole.feeder)
        self.notes = self._values.notes
        self._feeder = with_nominal_shedding(whole.feeder)
        unit_kwh = BASE_KVA * whole.case.profiles.step_hours
        self._half_full = whole.feeder.batteries.kwh / 2 / unit_kwh
        # The limits of these stores go with their loads.
        self.uncertain = np.isin(whole.feeder.batteries.kind, ("flexible_load", SHED))

    def case(self, true: Case, window: slice) -> Case:
        """`true` ends with the window. Its periods before that have happened."""
        before = np.arange(window.stop - true.profiles.periods, window.start)
        columns = np.r_[before, self._forecast.columns(window, self._whole.periods)]
        own, seen = true.profiles, self._values.during(columns)
        seen = replace(seen, times=own.times, first_hour=own.first_hour)
        return with_profiles(replace(true, feeder=self._feeder), seen)

    def problem(self, true: Problem, window: slice) -> Problem:
        """`true` has the window's first state, and the limits on its end."""
        case = self.case(true.case, window)
        try:
            tariff = tariff_of(case)
        except InputError as error:
            where = f"the window of periods {window.start + 1}-{window.stop}"
            raise InputError(f"{KEY}: counted from the start of {where}, {error}") from None
        charge = tariff.demand_charge if true.tariff.demand_charge else 0.0
        tariff = replace(
            tariff,
            demand_charge=charge,
            billing=true.tariff.billing,
            paid_peak=true.tariff.paid_peak,
        )
        storage = self._storage(true.storage, storage_of(case, tariff), window)
        return replace(
            true, case=case, tariff=tariff, storage=storage, source=case.source_voltage()
        )

    def _storage(self, true: Storage, seen: Storage, window: slice) -> Storage:
        rows, whole = self.uncertain, self._whole.storage
        kept = ("initial", "target", "charge_max", "discharge_max", "low", "high", "withdrawn")
        own = {name: getattr(true, name) for name in kept}
        if not rows.any():
            return replace(seen, **own)
        own = {name: values.copy() for name, values in own.items()}
        for name in kept[2:]:
            own[name][rows] = getattr(seen, name)[rows]
        if window.start:  # withdrawals count from the window's start
            own["initial"][rows] -= whole.withdrawn[rows, window.start - 1]
        shed = self._whole.feeder.batteries.kind == SHED
        own["initial"][shed] = own["target"][rows] = 0
        storage, loads = replace(seen, **own), rows & ~shed
        end = (self._half_full + storage.withdrawn[:, -1])[loads]
        # A store that has run out, or that cannot serve what is expected, does what it can.
        highest, lowest = storage.soc(-storage.rise), storage.soc(storage.fall)
        storage.low[loads] = np.minimum(storage.low, highest)[loads]
        storage.high[loads] = np.maximum(storage.high, lowest)[loads]
        storage.low[loads, -1] = storage.high[loads, -1] = np.clip(
            end, *(one[loads, -1] for one in storage.reachable())
        )
        return storage


def played(true: Problem, plan: Candidate) -> dict[str, Array]:
    """What becomes of a plan's first periods, which `true` has, with the stores' true state.

    A plant that was not to be curtailed gives all it has, no more load is shed than there is, and
    a flexible load's own control keeps its store from running out or over.
    """
    assert plan.solution.operation
    storage, inverters, expected = true.storage, true.inverters, plan.problem.inverters
    count, first = len(storage.rating), slice(true.periods)
    power = plan.solution.operation.power[:, first].copy()
    available = expected.p_high[count:, first]
    free = available - power.real[count:] <= CURTAILED * expected.rating[count:, None]
    power.real[count:] = np.where(free, inverters.p_high[count:], power.real[count:])
    decrease, soc = storage.soc_decrease(power.real[:count]).copy(), storage.initial
    rise, fall = storage.rise, storage.fall
    for t in range(true.periods):
        left = storage.retention * soc
        wanted = np.clip(decrease[:, t], left - storage.high[:, t], left - storage.low[:, t])
        decrease[:, t] = np.clip(wanted, -rise[:, t], fall[:, t])
        soc = left - decrease[:, t]
    power.real[:count] = storage.power(decrease)
    dispatch = inverters.dispatch(true.case, power)
    seen, rescaled = plan.problem.case, plan.problem.tariff.per_kwh / true.tariff.per_kwh
    expected_kw = seen.load_power(first).real.sum(axis=0), seen.pv_output().real.sum(axis=0)[first]
    parts = {
        "power": inverters.power(dispatch),
        "decrease": decrease,
        "price": rescaled * plan.solution.operation.price[..., first],
        "expected": np.array([seen.profiles.price[first], *expected_kw]),
    }
    if plan.positions is not None:
        parts["positions"] = plan.positions[:, first]
        if true.case.control_mode == "follow":
            parts["positions"] = followed(true, dispatch).positions
    if true.tariff.demand_charge:  # later windows must know the peak that is paid for
        found = evaluated(true.with_positions(parts.get("positions")), dispatch).operation
        if found:  # else the whole horizon's power flow will say so
            parts["imported"] = true.import_kw(found.flow)
    return parts


def plan_rows(problem: Problem, flow: Flow, expected: Array) -> list[Row]:
    """The table `plan`: each period as the window that committed it saw it."""
    buses = problem.feeder.buses
    v_pu = flow.v_limited[buses.live & ~buses.internal[:, None]]
    columns = (
        np.arange(1, problem.periods + 1),
        *expected,
        problem.import_kw(flow).sum(axis=0),
        v_pu.min(axis=0),
        v_pu.max(axis=0),
    )
    return [dict(zip(LATER_TABLES["plan"], row, strict=True)) for row in zip(*columns, strict=True)]
