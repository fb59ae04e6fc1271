"""Solve a study from Python."""

import os
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.model import Model
from mpopf.case.study import Study
from mpopf.cores import granted_threads
from mpopf.guest import no_library_warnings, one_blas_thread
from mpopf.kernels.runtime.cache import CLOCK
from mpopf.methods.memory import check_memory
from mpopf.methods.names import AUTO
from mpopf.methods.registry import check_method, method_named
from mpopf.methods.solution import Run, Solution
from mpopf.models.problem import Problem
from mpopf.models.structure import Structure
from mpopf.operating import operate
from mpopf.readers.case import make_case
from mpopf.readers.frames import with_frames
from mpopf.readers.study_file import NET_OBJECT, make_study, read_study
from mpopf.results.assemble import assemble
from mpopf.results.result import Result

StudyLike = str | os.PathLike[str] | Mapping[str, Any] | Study
Found = TypeVar("Found")


def solve(study: StudyLike, method: str | None = None, *, threads: int | None = None) -> Result:
    """Solve a study: the path of its YAML file, its keys, or a `Study`.

    Among keys, `feeder` may be a pandapower net and a table a DataFrame, and paths start at the
    working directory. Bad input raises `InputError`. A study without a solution returns a result
    whose status says so.
    """
    run = Run(threads_for(threads))
    with no_library_warnings:  # around all, since libraries change the filters too
        result = solve_case(case_of(study), method or AUTO, run)
    assert result
    return result


def threads_for(threads: int | None) -> int:
    if threads is not None and not (isinstance(threads, int) and threads >= 1):
        raise InputError(f"threads must be a whole number from 1 up, not {threads!r}")
    return threads or granted_threads()


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result that `Result.save` or `mpopf solve` wrote."""
    return Result.load(folder)


def case_of(study: StudyLike) -> Case:
    if isinstance(study, str | os.PathLike):
        return make_case(read_study(study))
    if isinstance(study, Study):
        study = study.model_dump(exclude_unset=True)
    if not isinstance(study, Mapping):
        raise InputError(
            f"a study is a path or a mapping of its keys, not a {type(study).__name__}"
        )
    if type(study).__name__ == "pandapowerNet":
        study = {"feeder": study}
    return with_frames(study, _case_of_keys)


def _case_of_keys(study: Mapping[str, Any]) -> Case:
    if not isinstance(study.get("feeder"), Mapping):
        return make_case(make_study(study, Path.cwd()))
    from mpopf.readers.pandapower import read_pandapower

    checked = make_study({**study, "feeder": NET_OBJECT}, Path.cwd())
    return make_case(checked, read_pandapower(study["feeder"]))


def solve_case(case: Case, method: str, run: Run) -> Result | None:
    """Of several MPI ranks, the first returns the result."""
    problem, solution, timing = timed_solution(case, method, run)
    if run.ranks and run.ranks.rank:
        return None
    with one_blas_thread:
        return assemble(problem, solution, method, timing)


def timed_solution(
    case: Case, method: str, run: Run, structure: Structure | None = None
) -> tuple[Problem, Solution, dict[str, Any]]:
    check_method(method, case.study)
    method_named(method)  # which imports it, before the clock starts
    check_memory(case, method, run.ranks.size if run.ranks else 1)
    answer = _question_of(case.study)
    with one_blas_thread:
        (problem, solution), timing = timed(
            lambda: answer(Problem.of(case, structure), method, run), run
        )
    if solution.model == Model.AC != problem.model:
        problem = replace(problem, model=Model.AC).with_study(model="ac")
    return problem, solution, timing


def _question_of(study: Study) -> Callable[[Problem, str, Run], tuple[Problem, Solution]]:
    """How much room there is, what to build, or how to operate. Only that one is imported."""
    if study.asks_for_room:
        from mpopf.capacity import room

        return room
    if study.invest or study.hosting:
        from mpopf.planning import plan

        return plan
    return operate


def timed(work: Callable[[], Found], run: Run) -> tuple[Found, dict[str, Any]]:
    """Compiling or loading kernels is not part of `solve_seconds`."""
    before, start = dict(CLOCK), time.perf_counter()
    found = work()
    seconds = time.perf_counter() - start
    compiling, loading = (CLOCK[key] - before[key] for key in ("compile", "load"))
    return found, {
        "solve_seconds": seconds - compiling - loading,
        "compile_seconds": compiling,
        "load_seconds": loading,
        "threads": run.threads,
        "ranks": run.ranks.size if run.ranks else 1,
    }
