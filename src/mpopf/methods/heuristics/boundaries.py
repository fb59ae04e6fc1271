"""What the areas of `enapp` exchange."""

from dataclasses import replace

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array, Row
from mpopf.methods.heuristics.areas import Area
from mpopf.methods.solution import Solution
from mpopf.models.operating_point import power_flow
from mpopf.models.problem import Problem


class Boundaries:
    """Voltage and power at each cut, [cuts, K, periods]. They start from the idle power flow."""

    def __init__(self, problem: Problem, areas: list[Area]) -> None:
        self._problem, self._areas = problem, areas
        self._heads = np.array([area.head for area in areas[1:]], int)
        self._feeds = problem.feeder.buses.parent[self._heads]
        self._angles(Dispatch.idle(problem.case))
        self.voltage, self.power = abs(self._phasors), np.zeros_like(self._phasors)
        self._exporting = np.zeros(problem.periods, bool)

    def _angles(self, dispatch: Dispatch) -> None:
        """The convex models know no angles, but an unbalanced area's source needs them."""
        phasors = power_flow(self._problem, dispatch)
        rest = self._problem.structure.no_load_voltage[self._feeds, :, None]
        usable = phasors.converged & (not self._problem.approximate)
        self._phasors = np.where(usable, phasors.voltage[self._feeds], rest)

    def applied_to(self, area: Area) -> Problem:
        part = area.problem
        assert part.extra is not None
        extra, own = part.extra.copy(), area.buses[area.head >= 0 :]
        for feed, power in zip(self._feeds, self.power, strict=True):
            extra[np.flatnonzero(area.buses == feed)] += power * (feed in own)
        if area.head < 0:
            return replace(part, extra=extra)
        place = self._heads == area.head
        turn = (
            np.exp(1j * np.angle(self._phasors[place])) if part.feeder.phase_count > 1 else 1 + 0j
        )
        price = np.where(self._exporting, part.tariff.sell, part.tariff.buy)
        tariff = replace(part.tariff, buy=price, sell=price)
        return replace(part, extra=extra, source=self.voltage[place] * turn, tariff=tariff)

    def update(
        self, found: list[Solution], dispatch: Dispatch, share: float
    ) -> tuple[float, float]:
        """Move a share of the way to the areas' values. Returns how far power and voltage moved."""
        problem, flows = self._problem, [one.operation.flow for one in found if one.operation]
        v_pu = np.zeros((len(problem.feeder.buses), *self.voltage.shape[1:]))
        for area, flow in zip(self._areas, flows, strict=True):
            v_pu[area.buses[area.head >= 0 :]] = flow.v_pu[area.head >= 0 :]
        power: Array = np.array([flow.sent[1] for flow in flows[1:]]).reshape(self.power.shape)
        steps = share * (power / BASE_KVA - self.power), share * (v_pu[self._feeds] - self.voltage)
        self.power, self.voltage = self.power + steps[0], self.voltage + steps[1]
        if share == 1:
            self._exporting = self._areas[0].problem.import_kw(flows[0]).sum(axis=0) < 0
        if problem.feeder.phase_count > 1:
            self._angles(dispatch)
        moved = abs(steps[0]).max(initial=0) / problem.source_scale.sum()
        return float(moved), float(abs(steps[1]).max(initial=0))

    def rows(self, iteration: int) -> list[Row]:
        buses, power = self._problem.feeder.buses, BASE_KVA * self.power.sum(axis=1)
        v_pu = self.voltage.sum(axis=1) / buses.phases[self._feeds].sum(axis=1)[:, None]
        return [
            {
                "iteration": iteration,
                "period": period + 1,
                "from_bus": buses.name[self._feeds[place]],
                "to_bus": buses.name[self._heads[place]],
                "p_kw": power[place, period].real,
                "q_kvar": power[place, period].imag,
                "v_pu": v_pu[place, period],
            }
            for place, period in np.ndindex(power.shape)
        ]
