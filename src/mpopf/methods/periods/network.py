"""A problem's networks in the records of the compiled solvers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ddp.battery import BATTERY_LIMITS
from mpopf.kernels.ipm.inverter_barrier import RESPONSE
from mpopf.kernels.ipm.limit import LIMIT, SCREENED
from mpopf.kernels.runtime.allocation import allocate, allocate_unset
from mpopf.kernels.runtime.jit import kernel
from mpopf.methods.periods import blocks
from mpopf.methods.periods.limit_places import LimitPlaces, set_violation_price
from mpopf.models.problem import Operation, Problem


class Network(ABC):
    """For the period solver or, if `coupled`, for DDP, which keeps the factors of every period."""

    records: Any
    changing: tuple[str, ...] = ("states", "settings", "sources")  # those that hold a solution
    widths: Array  # how many unknowns each bus has
    tie_unknowns = 0  # and how many the loops have together
    solve_freely: kernel
    solve_within_limits: kernel
    run_stage: kernel

    def __init__(self, problem: Problem, threads: int, coupled: bool = False) -> None:
        self.problem, self.threads, self._coupled = problem, threads, coupled
        self.blocks = blocks.block_count(problem)
        self.workers = min(threads, self.blocks)
        self._factors = self.blocks if coupled else self.workers
        self._places = LimitPlaces(problem)
        self._lay_out()

    @abstractmethod
    def _lay_out(self) -> None: ...

    @abstractmethod
    def operation(self, records: Any, converged: Array) -> Operation:
        """Of `records`, or of a copy that has other states and settings."""

    def limit_prices(self) -> Callable[[], dict[str, Array]]:
        """Of the present multipliers. Few results are asked for them, so it returns a function."""
        own = self.records.limits["multiplier"][:, : self.records.elastic_count]
        return partial(self._places.prices, blocks.from_blocks(own, self.problem.periods))

    def screen_voltages(self, which: Array | bool) -> None:
        """Until they are near. `which` says of which limits, by block or in all."""
        self.records.screens[:, self.voltage_places] = SCREENED * which

    @property
    def voltage_places(self) -> slice:
        return self._places.voltage_places

    def set_violation_price(self, price: float) -> None:
        set_violation_price(self.records.scales[: self.records.elastic_count], price)

    def _shared_records(self, buses: Array, damped: bool) -> dict[str, Any]:
        """Those of every network, once its own limits have their places."""
        problem, places, rating = self.problem, self._places, self.problem.storage.rating
        inverters = blocks.inverter_records(problem, buses, places, self._coupled, damped)
        if self._coupled:
            self.battery_limits = places.bounds(rating, np.ones(len(rating), bool), BATTERY_LIMITS)
        return {
            "buses": buses,
            "inverters": inverters,
            "scales": places.scales(),
            "bands": blocks.band_records(problem),
            "settings": blocks.setting_records(problem, inverters, self.threads),
            "sources": blocks.source_records(problem),
            "limits": allocate_unset((self.blocks, places.count), LIMIT),
            "screens": allocate((self.blocks, places.count), int),
            "responses": allocate_unset((self._factors, len(inverters)), RESPONSE),
            "loss": np.array([problem.tariff.loss, problem.tariff.deviation]),
            "elastic_count": places.elastic_count,
        }

    def _inverter_power(self, records: Any) -> Array:
        periods = self.problem.periods
        return blocks.inverter_power(records.inverters, records.settings, periods, self.threads)
