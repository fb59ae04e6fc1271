"""What PV plants give under their profiles."""

import numpy as np

from mpopf.case.feeder import PV
from mpopf.case.profiles import Factors
from mpopf.case.table import Array, Selection


def plant_output(pv: PV, factors: Factors, plants: Selection = slice(None)) -> Array:
    """kW + j·kvar of each PV plant that is left to itself, [plants, periods]."""
    factor = factors.take(plants).dense()
    most = np.minimum(np.where(pv.kva_caps, pv.kva, np.inf), pv.p_max_kw)[plants, None]
    p_kw = pv.p_kw[plants, None]
    output = np.empty(factor.shape, complex)
    output.real, at_one = np.minimum(p_kw * factor, most), np.minimum(p_kw, most)
    np.divide(output.real, at_one, out=factor, where=at_one != 0)  # a cap lowers the var too
    factor[pv.fixed_q[plants]] = 1
    output.imag = pv.q_kvar[plants, None] * factor
    rows = np.arange(len(pv))[plants]
    if (limited := (pv.priority[rows] != "") & (pv.q_kvar[rows] != 0)).any():
        output[limited] = _within_limits(pv.take(rows[limited]), factors.take(rows[limited]))
    return output


def var_range(pv: PV, p_kw: Array) -> tuple[Array, Array]:
    """The least and the most kvar at these outputs, [plants, periods], apart from the kVA."""
    full = pv.full_var_from_kw[:, None]
    share = np.divide(p_kw, full, out=np.ones(p_kw.shape), where=(p_kw < full) & (full > 0))
    gives = (share > 0) & ((p_kw >= pv.var_from_kw[:, None]) | (pv.var_from_kw[:, None] == 0))
    low, high = (np.where(gives, one[:, None], 0) for one in (pv.q_min_kvar, pv.q_max_kvar))
    return low * share, high * share


def _within_limits(pv: PV, factors: Factors) -> Array:
    """As an inverter of OpenDSS meets its limits. One whose var is scheduled keeps its watts."""
    kva, fixed = pv.kva[:, None], pv.fixed_q[:, None]
    priority = np.where(pv.reactive, "watt", pv.priority)[:, None]
    p = np.minimum(pv.p_kw[:, None] * factors.dense(), pv.p_max_kw[:, None])
    at_one = np.minimum(pv.p_kw, pv.p_max_kw)[:, None]
    asked = pv.q_kvar[:, None] * np.where(fixed, 1, p / np.where(at_one, at_one, 1))
    low, high = var_range(pv, p)
    full = (p >= np.maximum(pv.var_from_kw, pv.full_var_from_kw)[:, None]) & (asked != 0)
    # At a power factor, OpenDSS goes to its limit once the var exceeds that of either direction.
    jumps = full & ~fixed & ~pv.reactive[:, None] & (abs(asked) > np.minimum(-low, high))
    q, angle = np.where(jumps, np.where(asked > 0, high, low), asked), np.arctan2(asked, p)
    q = np.clip(q, np.maximum(low, -kva), np.minimum(high, kva))
    p = p * np.divide(q, asked, out=np.ones(p.shape), where=full & (priority == "pf"))
    # A constant var keeps its first angle only at kvarMax, and else takes that of the lowered kW.
    angle = np.where(fixed & (abs(q) != high), np.arctan2(asked, p), angle)
    watts = np.minimum(p, kva)
    capped = np.select(
        [priority == "pf", priority == "watt"],
        [kva * np.exp(1j * angle), watts + 1j * np.sign(q) * np.sqrt(kva**2 - watts**2)],
        np.sqrt(kva**2 - q**2) + 1j * q,
    )
    return np.where(np.hypot(p, q) > kva, capped, p + 1j * q)


def plant_rating(pv: PV, factors: Factors) -> Array:
    """The most kVA that each plant handles."""
    peak_kw = pv.p_kw * abs(factors.curves).max(axis=1)[factors.curve_of]
    ranged = np.hypot(peak_kw, np.maximum(-pv.q_min_kvar, pv.q_max_kvar))
    kva = np.where(pv.kva_caps, pv.kva, np.maximum(pv.kva, peak_kw))
    return np.where(pv.reactive, np.minimum(kva, ranged), peak_kw)
