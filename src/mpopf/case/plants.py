"""What PV plants give under their profiles."""

import numpy as np

from mpopf.case.feeder import PV
from mpopf.case.profiles import Factors
from mpopf.case.table import Array


def plant_output(pv: PV, factors: Factors, plants: Array = slice(None)) -> Array:
    """kW + j·kvar of each PV plant that is left to itself, [plants, periods]."""
    factor = factors.take(plants).dense()
    most = np.minimum(np.where(pv.kva_caps, pv.kva, np.inf), pv.p_max_kw)[plants, None]
    p_kw = pv.p_kw[plants, None]
    output = np.empty(factor.shape, complex)
    output.real, at_one = np.minimum(p_kw * factor, most), np.minimum(p_kw, most)
    np.divide(output.real, at_one, out=factor, where=at_one != 0)  # a cap lowers the var too
    factor[pv.fixed_q[plants]] = 1
    output.imag = pv.q_kvar[plants, None] * factor
    return output


def plant_rating(pv: PV, factors: Factors) -> Array:
    """The most kVA that each plant handles."""
    peak_kw = pv.p_kw * abs(factors.curves).max(axis=1)[factors.curve_of]
    ranged = np.hypot(peak_kw, np.maximum(-pv.q_min_kvar, pv.q_max_kvar))
    kva = np.where(pv.kva_caps, pv.kva, np.maximum(pv.kva, peak_kw))
    return np.where(pv.reactive, np.minimum(kva, ranged), peak_kw)
