"""Threads share the work and change no result."""

import sys
from concurrent.futures import ThreadPoolExecutor
from subprocess import run

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import solve

from mpopf.kernels.runtime import allocation
from mpopf.kernels.runtime.jit import Out, Part, kernel
from mpopf.methods.periods import blocks, single_phase
from mpopf.models import inverters


@kernel
def visit(part: Part, visits: Out, workers: Out, broken: int) -> None:
    for item in range(part.start, part.stop):
        if item == broken:
            raise MemoryError
        visits[item] += 1
        workers[item] = part.worker


def visited(threads, items, broken=-1):
    visits, workers = np.zeros((2, items), int)
    visit(threads, items, visits, workers, broken)
    return visits, workers


@settings(derandomize=True, database=None, deadline=None)
@given(threads=st.integers(1, 5), items=st.integers(0, 5000))
def test_each_item_is_done_once(threads, items):
    visits, workers = visited(threads, items)
    assert (visits == 1).all()
    assert (workers < min(threads, items)).all()


@pytest.mark.parametrize("broken", [0, 999])
def test_a_failure_is_raised_and_the_threads_go_on(broken):
    with pytest.raises(MemoryError, match="visit"):
        visited(3, 1000, broken)
    assert (visited(3, 1000)[0] == 1).all()


def test_callers_in_several_threads():
    with ThreadPoolExecutor(4) as pool:
        for visits, _ in pool.map(visited, [2] * 200, range(1, 20_000, 100)):
            assert (visits == 1).all()


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_process_can_solve():
    script = """
import multiprocessing, mpopf
def cost(_):
    study = {"feeder": "ieee123", "horizon": {"periods": 48}}
    return round(mpopf.solve(study, threads=2).objective)
print(cost(0))
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*pool.map(cost, [0]))
"""
    done = run([sys.executable, "-c", script], capture_output=True, text=True, timeout=600)
    assert done.stdout.split() == ["3514", "3514"], done.stderr


@pytest.mark.parametrize(
    ("method", "periods", "feeder", "keys"),
    [
        ("tadmm-power", 40, "ieee123x4", {"gap": 3e-5}),
        ("tadmm-local", 40, "ieee123x4", {"gap": 3e-5}),
        ("tadmm-full", 10, "ieee123", {}),
        ("temporal-neighbour", 10, "ieee123", {}),
        ("tadmm-power", 10, "ieee123", {"model": "ac"}),
    ],
)
def test_threads_change_nothing(method, periods, feeder, keys):
    one, other = (solve(method, periods, feeder, threads=count, **keys) for count in (1, 3))
    assert one.objective == other.objective
    assert one.batteries.equals(other.batteries)
    assert one.buses.equals(other.buses)


@pytest.mark.parametrize("keys", [{}, {"source_voltage_pu": 1.009}, {"model": "ac"}])
def test_memory_that_was_used_before_changes_nothing(monkeypatch, keys):
    def filled(byte):
        def allocate(shape, dtype):
            array = allocation.allocate(shape, dtype)
            array.reshape(-1).view(np.uint8)[:] = byte
            return array

        for module in (blocks, single_phase, inverters):
            monkeypatch.setattr(module, "allocate_unset", allocate)
        return solve("tadmm-power", 10, "ieee123", **keys)

    zeros, nans = filled(0), filled(0xFF)
    assert zeros.objective == nans.objective
    assert zeros.buses.equals(nans.buses)
    assert zeros.summary["details"] == nans.summary["details"]  # which counts the fallbacks


@pytest.mark.parametrize("wrong", [np.zeros(4), np.zeros(4, np.int32), np.zeros((4, 1), int), 0])
def test_an_array_of_another_kind_is_refused(wrong):
    right = visited(1, 4)[0]
    with pytest.raises(TypeError, match="visit takes"):
        visit(1, 4, right, wrong, -1)
