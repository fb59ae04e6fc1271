"""A solve leaves the process that it runs in as it found it."""

import logging
import os
import shutil
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from subprocess import check_output

import pytest
from support import ROOT, command, solve, write_study
from threadpoolctl import threadpool_info, threadpool_limits

from mpopf import guest
from mpopf.cores import mpi_ranks
from mpopf.guest import one_blas_thread
from mpopf.kernels.runtime import cache
from mpopf.readers.opendss.engine import engine


def test_solves_in_several_threads_restore_the_settings():
    def settings():
        blas = {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}
        return blas, list(warnings.filters), logging.getLogger("pandapower").level, os.getcwd()

    solve(feeder="case33bw")  # which loads every library
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = settings()
        feeders = ["case33bw", "ieee123"] * 4
        assert {one.status for one in pool.map(lambda one: solve(feeder=one), feeders)} == {
            "optimal"
        }
        assert settings() == before


def blas_threads():
    return [one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"]


def test_the_last_thread_to_leave_restores_what_the_first_limited():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last, threadpool_limits(2):
        before = blas_threads()
        first.submit(one_blas_thread.__enter__).result()
        last.submit(one_blas_thread.__enter__).result()
        first.submit(one_blas_thread.__exit__).result()
        assert set(last.submit(blas_threads).result()) == {1}
        last.submit(one_blas_thread.__exit__).result()
        assert blas_threads() == before and 2 in before


def test_libraries_are_searched_for_only_after_an_import(monkeypatch):
    class ByThread(threading.local):
        filepath, threads = "late.so", 4

        def get_num_threads(self):
            return self.threads

        def set_num_threads(self, threads):
            self.threads = threads

    class Search:
        lib_controllers, count = [], 0

        def select(self, user_api):
            Search.count += 1
            return self

    monkeypatch.setattr(guest, "ThreadpoolController", Search)
    limit, late = type(one_blas_thread)(), ByThread()
    with limit, limit, ThreadPoolExecutor(1) as other:
        assert Search.count == 1
        Search.lib_controllers.append(late)
        monkeypatch.setitem(sys.modules, "late", sys)
        with limit:
            assert late.threads == 1
            other.submit(limit.__enter__).result()
            assert other.submit(late.get_num_threads).result() == 1
        other.submit(limit.__exit__).result()
        assert late.threads == other.submit(late.get_num_threads).result() == 4


def test_a_cache_that_cannot_be_written_is_still_read(tmp_path, monkeypatch):
    def refuse(**options):
        raise PermissionError

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder = cache.cache_folder.__wrapped__()
    (folder / "kernels").mkdir()
    (folder / "kernels" / "code.nbc").write_text("code")
    monkeypatch.setattr(cache.tempfile, "TemporaryFile", refuse)  # root may write anywhere
    copy = cache.cache_folder.__wrapped__()
    assert not copy.is_relative_to(tmp_path)
    assert (copy / "kernels" / "code.nbc").read_text() == "code"


@pytest.mark.parametrize("file", ["ipm/limit.py", "single_phase/sweep.py", "runtime/lanes.py"])
def test_an_edit_of_what_a_kernel_imports_gets_a_new_cache(tmp_path, file):
    def digest():
        code = (
            "import mpopf.kernels.single_phase.solver as own, mpopf.kernels.runtime.cache as cache;"
            "print(cache.source_digest(own.__name__))"
        )
        return check_output([sys.executable, "-c", code], cwd=tmp_path)

    shutil.copytree(ROOT / "src" / "mpopf", tmp_path / "mpopf")
    before = digest()
    with (tmp_path / "mpopf" / "kernels" / file).open("a") as source:
        source.write("\n")
    assert digest() != before


@pytest.mark.parametrize("more", [{}, {"PMIX_RANK": "1"}])
def test_the_tasks_of_one_srun_are_separate_solves(monkeypatch, more):
    for name, value in ({"SLURM_STEP_NUM_TASKS": "4"} | more).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    assert mpi_ranks() is None


def test_a_task_of_a_farm_solves(tmp_path):
    study, farm = write_study(tmp_path, feeder="copperplate"), {"SLURM_STEP_NUM_TASKS": "4"}
    assert command("mpopf", "solve", study, cwd=tmp_path, env=os.environ | farm).returncode == 0


def test_opendss_runs_in_a_new_thread_after_the_environment_has_grown():
    script = """
import os, threading
os.environ["BEFORE"] = "1"
from mpopf.readers.opendss.engine import engine
os.environ.update({f"AFTER_{number}": "1" for number in range(500)})
def run():
    with engine() as running:
        running("new circuit.c")
        print(running.dss.Circuit.Name())
threading.Thread(target=run).start()
"""
    poisoned = os.environ | {"MALLOC_PERTURB_": "165"}  # so that freed memory cannot look valid
    assert check_output([sys.executable, "-c", script], env=poisoned, text=True) == "c\n"


def test_a_circuit_leaves_no_option_to_the_next():
    with engine() as first:
        first("set defaultbasefrequency=50")
        first("new circuit.european")
    with engine() as second:
        second("new circuit.american")
        assert second.dss is first.dss and second.dss.Solution.Frequency() == 60
