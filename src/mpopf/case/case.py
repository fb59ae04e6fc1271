"""A study with everything that it refers to, read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from mpopf.case.feeder import Feeder
from mpopf.case.model import Model
from mpopf.case.profiles import Profiles
from mpopf.case.study import Study
from mpopf.case.table import Array


@dataclass(frozen=True, eq=False)
class Case:
    """`feeder` already holds the study's source voltage, limits and devices."""

    study: Study
    feeder: Feeder
    profiles: Profiles
    hashes: Mapping[str, str] = field(default_factory=dict)  # SHA-256 of each input file

    @property
    def model(self) -> Model:
        """The study's, or else the feeder's default."""
        return Model(self.study.model or (Model.SOCP if self.feeder.phase_count == 1 else Model.AC))

    def pv_output(self, plants: Array = slice(None)) -> Array:
        """kW + j·kvar of each PV plant that is left to itself, [plants, periods]."""
        pv, factor = self.feeder.pv, self.profiles.pv.take(plants).dense()
        most = np.minimum(np.where(pv.kva_caps, pv.kva, np.inf), pv.p_max_kw)[plants, None]
        p_kw = pv.p_kw[plants, None]
        output = np.empty(factor.shape, complex)
        output.real, at_one = np.minimum(p_kw * factor, most), np.minimum(p_kw, most)
        np.divide(output.real, at_one, out=factor, where=at_one != 0)  # a cap lowers the var too
        factor[pv.fixed_q[plants]] = 1
        output.imag = pv.q_kvar[plants, None] * factor
        return output

    def pv_rating(self) -> Array:
        """The most kVA that each plant handles."""
        pv, factors = self.feeder.pv, self.profiles.pv
        peak_kw = pv.p_kw * abs(factors.curves).max(axis=1)[factors.curve_of]
        ranged = np.hypot(peak_kw, np.maximum(-pv.q_min_kvar, pv.q_max_kvar))
        kva = np.where(pv.kva_caps, pv.kva, np.maximum(pv.kva, peak_kw))
        return np.where(pv.reactive, np.minimum(kva, ranged), peak_kw)

    def load_power(self, periods: slice = slice(None)) -> Array:
        """kW + j·kvar of each load at its nominal voltage, [loads, periods]."""
        loads, profiles = self.feeder.loads, self.profiles
        p_kw = loads.p_kw[:, None] * profiles.load_p.dense(periods)
        return p_kw + 1j * loads.q_kvar[:, None] * profiles.load_q.dense(periods)


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Set points in kW + j·kvar, positive into the feeder, [devices, periods]."""

    pv: Array
    batteries: Array

    @classmethod
    def idle(cls, case: Case) -> "Dispatch":
        shape = (len(case.feeder.batteries), case.profiles.periods)
        return cls(case.pv_output(), np.zeros(shape, complex))
