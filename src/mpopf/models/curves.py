"""The plants that follow their volt-var and volt-watt curves, in the terms of `curve_law`."""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.case import Case
from mpopf.case.curves import points_of
from mpopf.case.feeder import PV, Connected
from mpopf.case.plants import var_range
from mpopf.case.table import Array, Selection
from mpopf.kernels import curve_law
from mpopf.kernels.curve_law import CURVE_LAW, OFFER_CELLS, POINT
from mpopf.kernels.flow.answers import Answers, write_answers
from mpopf.kernels.runtime.allocation import allocate
from mpopf.kernels.runtime.records import LANE

NO_POINTS = np.zeros(0, POINT)
UNLIMITED_KVA = 1e12


@dataclass(frozen=True, eq=False)
class Curves:
    plants: Array  # their rows of `Feeder.pv`, ascending
    laws: Array
    points: Array
    sensors: Connected
    nominal: Array  # of the voltage that each senses
    offers: Array  # in kW and kvar, [plants, OFFER_CELLS, periods]

    @classmethod
    def of(cls, pv: PV, plants: Array, available_kw: Array) -> "Curves":
        """`pv` and `available_kw` hold these plants alone."""
        laws, points = np.zeros(len(pv), CURVE_LAW), [NO_POINTS]
        ranges = {"": (0, 0)}
        for text in sorted({*pv.volt_var, *pv.volt_watt} - {""}):
            first = sum(map(len, points))
            points.append(_points(text))
            ranges[text] = first, first + len(points[-1])
        for name, texts in (("var", pv.volt_var), ("watt", pv.volt_watt)):
            laws[f"first_{name}"], laws[f"end_{name}"] = np.transpose([ranges[k] for k in texts])
        laws["of_available"], laws["watts_first"] = (
            np.isnan(pv.var_base[:, 0]),
            pv.priority == "watt",
        )
        at_one = np.minimum(pv.p_kw, pv.p_max_kw)
        np.divide(pv.q_kvar, at_one, out=laws["var_per_watt"], where=~pv.fixed_q & (at_one != 0))
        sensors = Connected(pv.name, pv.bus, pv.sensed, pv.sensed_delta, pv.sensed_to_earth)
        offers = _offers(pv, available_kw)
        return cls(plants, laws, np.concatenate(points), sensors, pv.v_nominal, offers)

    def answers(self, period: int, u: Array) -> tuple[Array, Array]:
        """The kW + j·kvar of each plant at the voltages [plants, any], and their slopes."""
        parts, offers = np.empty((4, *u.shape)), allocate((len(u), OFFER_CELLS), LANE)
        offers[:] = self.offers[..., period, None]
        write_answers(1, len(u), self.laws, self.points, offers, u, Answers(*parts))
        return parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]

    def during(self, periods: Selection) -> "Curves":
        return replace(self, offers=self.offers[..., periods])


def curves_of(case: Case) -> Curves | None:
    if not len(plants := np.flatnonzero(case.on_curves)):
        return None
    pv = case.feeder.pv.take(plants)
    available = pv.p_kw[:, None] * case.profiles.pv.take(plants).dense()
    return Curves.of(pv, plants, available)


def _points(text: str) -> Array:
    x, y = points_of(text)
    points = np.zeros(len(x), POINT)
    points["x"], points["y"], points["slope"][:-1] = x, y, np.diff(y) / np.diff(x)
    return points


def _offers(pv: PV, available_kw: Array) -> Array:
    offers = np.empty((len(pv), OFFER_CELLS, available_kw.shape[1]))
    kva = np.where(pv.kva_caps, np.minimum(pv.kva, UNLIMITED_KVA), UNLIMITED_KVA)[:, None]
    p_kw = np.minimum(available_kw, np.minimum(pv.p_max_kw[:, None], kva))
    low, high = var_range(pv, p_kw)
    up, down = np.nan_to_num(pv.var_base).T[..., None]
    watt_base = np.where(np.isnan(pv.watt_base[:, None]), available_kw, pv.watt_base[:, None])
    for cell, values in {
        curve_law.AVAILABLE: p_kw,
        curve_law.WATT_BASE: watt_base,
        curve_law.KVA: kva,
        curve_law.UP: up,
        curve_law.DOWN: down,
        curve_law.FIXED_VAR: (pv.q_kvar * pv.fixed_q)[:, None],
        curve_law.LEAST_VAR: np.maximum(low, -kva),
        curve_law.MOST_VAR: np.minimum(high, kva),
    }.items():
        offers[:, cell] = values
    return offers
