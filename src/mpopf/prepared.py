"""A study that is read and laid out once, and then solved again and again."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

from mpopf.api import StudyLike, case_of, threads_for, timed, timed_solution
from mpopf.case.case import Case
from mpopf.case.errors import InputError, nearest
from mpopf.case.table import Array
from mpopf.guest import no_library_warnings, one_blas_thread
from mpopf.methods.names import AUTO
from mpopf.methods.solution import Run
from mpopf.methods.start import Start
from mpopf.models.problem import Problem
from mpopf.operating.play import PLAYED, play
from mpopf.readers.candidates import as_built
from mpopf.readers.profiles import with_columns
from mpopf.results.assemble import assemble
from mpopf.results.native import NATIVE
from mpopf.results.result import Result
from mpopf.results.set_points import Schedule, dispatch_of, positions_of

if TYPE_CHECKING:
    from mpopf.cvxpy_model import CvxpyModel

CHECKS = (NATIVE, "tool")


def prepare(study: StudyLike) -> "PreparedStudy":
    """Read, convert and lay out a study once. It takes whatever `solve` takes."""
    with no_library_warnings:
        return PreparedStudy(case_of(study))


class PreparedStudy:
    """Each call starts from the prepared data. Earlier calls change only its speed.

    `profiles` is a DataFrame or a mapping of arrays, with a row for each period. `soc_kwh` maps
    batteries' names to their first charge. docs/python.md has the details.
    """

    def __init__(self, case: Case) -> None:
        self._case, self._structure = case, Problem.of(case).structure
        self._studies = {one: case.study.model_copy(update={"ac_check": one}) for one in CHECKS}
        self._start: Start | None = None

    def __repr__(self) -> str:
        case = self._case
        return f"<PreparedStudy of {case.feeder.name}, {case.profiles.periods} periods>"

    def solve(
        self,
        method: str | None = None,
        *,
        profiles: Any = None,
        soc_kwh: Mapping[str, float] | None = None,
        ac_check: str | None = None,
        threads: int | None = None,
    ) -> Result:
        """Solve with these changes. `ac_check` is `native` unless the study states another."""
        method, run = method or AUTO, Run(threads_for(threads), start=self._start, repeats=True)
        with no_library_warnings, one_blas_thread:
            case = self._changed(profiles, soc_kwh, ac_check)
            problem, solution, timing = timed_solution(case, method, run, self._structure)
            self._start = solution.start_for(problem) or self._start
            return assemble(problem, solution, method, timing)

    def evaluate(
        self,
        schedule: Schedule = None,
        *,
        profiles: Any = None,
        soc_kwh: Mapping[str, float] | None = None,
        ac_check: str | None = None,
        threads: int | None = None,
    ) -> Result:
        """Play set points without optimising. The status is `feasible` or `violated`.

        `schedule` is a `Result`, a DataFrame (period, name, p_kw, and q_kvar if wanted), or `None`
        for idle devices.
        """
        run = Run(threads_for(threads))
        with no_library_warnings, one_blas_thread:
            case = self._changed(profiles, soc_kwh, ac_check)
            if case.study.invest or case.study.hosting:  # a result's schedule needs what it built
                made = (
                    (schedule.investments, schedule.hosting) if isinstance(schedule, Result) else ()
                )
                case = as_built(case, *([one.to_dict("records") for one in made] or [[], []]))
            case = replace(case, positions=positions_of(case, schedule))
            problem, dispatch = Problem.of(case, self._structure), dispatch_of(case, schedule)
            found, timing = timed(lambda: play(problem, dispatch, run.threads), run)
            return assemble(*found, PLAYED, timing)

    def to_cvxpy(
        self,
        *,
        profiles: Any = None,
        soc_kwh: Mapping[str, float] | None = None,
        ac_check: str | None = None,
    ) -> "CvxpyModel":
        """The problem of a convex model, with named expressions to add terms and constraints."""
        from mpopf.cvxpy_model import CvxpyModel

        return CvxpyModel(Problem.of(self._changed(profiles, soc_kwh, ac_check), self._structure))

    def _changed(self, profiles: Any, soc_kwh: Any, ac_check: str | None) -> Case:
        case = self._case if profiles is None else with_columns(self._case, profiles)
        if (check := ac_check or case.study.ac_check or NATIVE) not in CHECKS:
            raise InputError(f"ac_check must be 'native' or 'tool', not {ac_check!r}")
        first_kwh = None if soc_kwh is None else _first_kwh(case, soc_kwh)
        return replace(case, study=self._studies[check], first_kwh=first_kwh)


def _first_kwh(case: Case, given: Any) -> Array:
    stores = case.feeder.batteries
    if not hasattr(given, "items"):
        raise InputError(f"soc_kwh maps batteries' names to kWh; it is no {type(given).__name__}")
    rows = {name: row for row, name in enumerate(stores.name) if stores.kwh[row] > 0}
    first = stores.soc_initial * stores.kwh
    for name, kwh in given.items():
        if (row := rows.get(str(name))) is None:
            raise InputError(f"soc_kwh: no battery is named '{name}'{nearest(str(name), rows)}")
        if isinstance(kwh, bool) or not (isinstance(kwh, Real) and math.isfinite(kwh)):
            raise InputError(f"soc_kwh of '{name}' must be a finite number, not {kwh!r}")
        full = stores.kwh[row]
        if not -1e-9 <= float(kwh) / full <= 1 + 1e-9:  # a result's own charge has its rounding
            raise InputError(f"soc_kwh of '{name}' must be from 0 to its {full:g} kWh, not {kwh}")
        first[row] = kwh
    return first
