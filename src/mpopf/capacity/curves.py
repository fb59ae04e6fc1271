"""How plants with curves answer a change of power elsewhere, for `Response`."""

import numpy as np

from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.curves import Curves
from mpopf.models.legs import Legs


class Feedback:
    """At the legs' voltages `across` of some flows, [flows, legs].

    A steep curve answers more strongly than it was moved, so its echoes do not die away. They are
    summed by solving for the plants' voltages.
    """

    def __init__(
        self,
        curves: Curves,
        legs: Legs,
        owners: Array,
        period: int,
        across: Array,
        impedance: Array,
    ) -> None:
        """`owners` is [2, plants]: the owner of each plant's own legs, and that of its sensors."""
        gives, senses = ((legs.owner == one[:, None]) * legs.share for one in owners)
        senses = senses / curves.nominal[:, None]
        self._gives, self._senses = gives.any(axis=0), senses.any(axis=0)
        gives, senses = gives[:, self._gives], senses[:, self._senses]
        at_plants, sensed = across[:, None, self._gives], across[:, None, self._senses]
        power, slope = curves.answers(period, senses @ abs(sensed[:, 0]).T)
        self.drawn = self._gives, -power.T @ gives / BASE_KVA
        # [flows, plants, legs]: the legs' currents by a plant's voltage, and that by the sensors'.
        self._current = -gives * (slope.T[..., None] / BASE_KVA / at_plants).conj()
        self._sensing = senses * sensed.conj() / abs(sensed)
        self._impedance = impedance[self._senses]
        gain = self._sensing @ self._impedance[:, self._gives] @ self._current.swapaxes(1, 2)
        self._closed = np.linalg.inv(np.eye(len(gives)) - gain.real)

    def added_to(self, moved: Array) -> Array:
        """`moved` is a limit's change by each leg's current, without the plants' answer."""
        by_voltage = np.einsum("fpl,fl->fp", self._current, moved[:, self._gives]).real
        by_voltage = np.einsum("fp,fpk->fk", by_voltage, self._closed)
        return moved + np.einsum("fk,fkl->fl", by_voltage, self._sensing) @ self._impedance
