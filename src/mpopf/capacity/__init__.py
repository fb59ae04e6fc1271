"""What a feeder can take beside a study's own schedule: at each bus, or from its customers."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mpopf.capacity.corners import Network
from mpopf.capacity.customers import Customers
from mpopf.capacity.envelopes import DIRECTIONS, Envelope, PeriodSearch
from mpopf.capacity.hosting import HostingSearch
from mpopf.capacity.limits import in_words
from mpopf.capacity.trials import Trials
from mpopf.case.case import Dispatch
from mpopf.case.curves import following, with_curves
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, PV, Connected
from mpopf.case.table import Array, Row
from mpopf.methods.finding import Finding
from mpopf.methods.solution import Run, Solution
from mpopf.models.operating_point import power_flow
from mpopf.models.period_names import name_periods
from mpopf.models.problem import Problem
from mpopf.operating import operate
from mpopf.readers.candidates import built, buses_of, places_of
from mpopf.readers.notes import listed

__all__ = ["room"]

DEFAULT_CAP = 100  # times the feeder's power
CONFIRMED_BUSES = 16  # in the feeder's own tool, spread from the least capacity to the most
CONFIRMED_CORNERS = 2  # there, in each period: of the nearest limits, beside a random one
HELD = "Taps and capacitors keep the schedule's positions: their controllers do not answer {}."


def room(problem: Problem, method: str, run: Run) -> tuple[Problem, Solution]:
    answer = _envelopes if problem.case.study.envelopes else _hosting_of_each
    return answer(problem, method, run)


def _hosting_of_each(problem: Problem, method: str, run: Run) -> tuple[Problem, Solution]:
    """The study's own schedule, with the table `hosting`."""
    case, keys = problem.case, problem.case.study.hosting
    assert keys
    factors = case.profiles.pv if keys.of == "pv" else case.profiles.load_p
    shape = factors.curves[factors.curve_of[-1]] * (1 + 1j * keys.var_per_kw)
    if not shape.any():
        raise InputError(
            f"hosting: the {keys.of} profile is zero in every period, so any size would fit"
        )
    shape, case = shape if keys.of == "pv" else -shape, built(case, [])
    buses = buses_of(keys.buses, case.feeder, "hosting.buses")
    places = Connected.from_rows(places_of(keys.of, buses, case.feeder), case.feeder.phase_count)
    problem, solution, dispatch = _scheduled(Problem.of(case), "hosting.each", method, run)
    if dispatch is None:
        return problem, solution
    own = with_curves(PV.of(1, 1, name="", bus=0, p_kw=1), case.study.pv.curves)
    curved = keys.of == "pv" and following(own, case.study)[0]
    trials = Trials(problem, dispatch, places, run.threads, shape if curved else None)
    cap = keys.max_kw or DEFAULT_CAP * BASE_KVA * problem.source_scale.sum()
    rows = HostingSearch(trials, shape, cap).rows(_reporter(run, "buses", len(buses)))
    rows = [
        {"bus": bus} | row for bus, row in zip(case.feeder.buses.name[buses], rows, strict=True)
    ]
    notes = [HELD.format("a new device")] * (problem.case.control_mode != "hold")
    if full := [row for row in rows if not row["kw"]]:
        notes.append(
            f"These buses can take nothing, since it would add to a limit that is reached or "
            f"missed already, such as {in_words(full[0])} in period {full[0]['period']}: "
            f"{listed([row['bus'] for row in full])}."
        )
    disputed = _disputed_sizes(trials, shape, rows)
    return problem, _answered(solution, {"hosting": rows}, notes, disputed, "a hosting capacity")


def _disputed_sizes(trials: Trials, shape: Array, rows: list[Row]) -> str:
    kw, period = (np.array([row[key] for row in rows]) for key in ("kw", "period"))
    # At the point of collapse, another tool's iteration need not converge.
    order = np.array([one for one in np.argsort(kw) if kw[one] and rows[one]["name"]], int)
    own = order[:: -(-len(order) // CONFIRMED_BUSES) or 1]
    sample, periods = replace(trials, places=trials.places.take(own)), period[own] - 1
    return sample.disputed(periods, np.diag(kw[own] * shape[periods]))


def _envelopes(problem: Problem, method: str, run: Run) -> tuple[Problem, Solution]:
    """The study's own schedule, with the tables `envelopes` and `envelope_limits`."""
    keys, customers = problem.case.study.envelopes, Customers.of(problem.case)
    assert keys
    problem, solution, dispatch = _scheduled(problem, "envelopes", method, run)
    if dispatch is None:
        return problem, solution
    case, dispatch = customers.left_out(problem.case, dispatch)
    rest, report = (
        replace(problem, case=case, whole=problem),
        _reporter(run, "periods", problem.periods),
    )
    found: dict[int, Envelope] = {}
    last, random, when, tried = None, np.random.default_rng(0), [], []
    for periods, variant in rest.variants():
        network = Network(Trials(variant, dispatch.during(periods), customers.places, run.threads))
        for own, period in enumerate(periods.tolist()):
            search = PeriodSearch(network, keys, own, customers.forecast[:, period], last)
            found[period] = last = search.envelope()
            if not last.closed:
                chance = random.random(len(customers.places)) < 0.5
                corners = np.vstack([last.corners[:CONFIRMED_CORNERS], chance])
                when += [period] * len(corners)
                tried += list(search.corners.kva(corners, search.ends(last.kw)).T)
            report(len(found))
    trials = Trials(rest, dispatch, customers.places, run.threads)
    disputed = trials.disputed(np.array(when, int), np.array(tried).T)
    ordered = [found[period] for period in range(problem.periods)]
    notes = [HELD.format("the customers")] * (case.control_mode != "hold") + _closed_notes(ordered)
    tables = _envelope_tables(customers, ordered)
    return problem, _answered(solution, tables, notes, disputed, "a corner of the envelopes")


def _envelope_tables(customers: Customers, found: list[Envelope]) -> dict[str, list[Row]]:
    limits, reasons = [], []
    for period, one in enumerate(found, 1):
        imports = one.kw[1] if len(one.kw) > 1 else np.full(one.kw.shape[1], np.nan)
        columns = customers.places.name, one.kw[0], imports, customers.forecast[:, period - 1].real
        limits += [
            {"period": period, "name": name, "export_kw": out, "import_kw": into, "load_kw": load}
            for name, out, into, load in zip(*columns, strict=True)
        ]
        reasons += [
            {"period": period, "direction": direction, **reason, "corners": one.checked}
            for direction, reason in zip(DIRECTIONS, one.reasons, strict=False)
        ]
    return {"envelopes": limits, "envelope_limits": reasons}


def _closed_notes(found: list[Envelope]) -> list[str]:
    notes = []
    lost = np.array([one.reasons[0]["kind"] == "not_converged" for one in found])
    if (closed := np.array([one.closed for one in found]) & ~lost).any():
        notes.append(
            f"The envelopes are zero in {name_periods(closed)}: with no export at all, the network "
            f"can already pass a limit, such as {in_words(found[closed.argmax()].reasons[0])}."
        )
    if lost.any():
        notes.append(
            f"The envelopes are zero in {name_periods(lost)}: the search found none that hold."
        )
    return notes


def _scheduled(
    problem: Problem, key: str, method: str, run: Run
) -> tuple[Problem, Solution, Dispatch | None]:
    """A feeder that misses a limit still gets an answer, under the schedule that misses least."""
    if not problem.model.has_network:
        raise InputError(f"{key} needs the network, which model {problem.model} leaves out")
    study = problem.case.study
    plain = problem.with_study(hosting=None).with_settings(soft=True)
    problem, solution = operate(plain, method, run)
    problem = problem.with_study(hosting=study.hosting).with_settings(soft=study.limits == "soft")
    if solution.stopped or not solution.operation:
        return problem, solution, None
    dispatch = solution.dispatch(problem)
    if not (converged := power_flow(problem, dispatch, threads=run.threads).converged).all():
        message = f"The study's own schedule has no power flow in {name_periods(~converged)}."
        return problem, Solution(message=message), None
    return problem, solution, dispatch


def _reporter(run: Run, unit: str, total: int) -> Callable[[int], None]:
    start = time.perf_counter()
    return lambda done: run.report(
        {"done": done, "total": total, "unit": unit, "seconds": time.perf_counter() - start}
    )


def _answered(
    solution: Solution, tables: dict[str, list[Row]], notes: list[str], disputed: str, what: str
) -> Solution:
    solution = replace(solution, tables=solution.tables | tables, notes=(*solution.notes, *notes))
    if not disputed:
        return solution
    message = f"The AC check rejects {what}: {disputed}. See the notes and `mpopf inspect`."
    return replace(solution, finding=Finding.INEXACT, message=message)
