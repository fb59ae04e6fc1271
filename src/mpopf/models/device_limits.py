"""The limits of the devices themselves, which set points from elsewhere may miss."""

from typing import NamedTuple

import numpy as np

from mpopf.case.case import Dispatch
from mpopf.case.feeder import BASE_KVA
from mpopf.models.problem import Problem


class Missed(NamedTuple):
    """In kW, kvar, kVA or kWh."""

    period: int
    kind: str
    name: str
    limit: float
    value: float

    def __str__(self) -> str:
        return (
            f"the {self.kind.replace('_', ' ')} limit {self.limit:.6g} of '{self.name}' in period "
            f"{self.period + 1} ({self.value:.6g})"
        )


def device_violations(problem: Problem, dispatch: Dispatch) -> list[Missed]:
    """Those beyond `ac_tolerance` of a device's rating, in the order of their periods."""
    storage, inverters, case = problem.storage, problem.inverters, problem.case
    power, hours = inverters.power(dispatch), case.profiles.step_hours
    p = power.real[: len(storage.rating)]
    soc, low, high = (
        hours * (one - storage.withdrawn)
        for one in (storage.soc(storage.soc_decrease(p)), storage.low, storage.high)
    )
    found = []
    for kind, sign, value, limit in (
        ("charge", 1, -p, storage.charge_max),
        ("discharge", 1, p, storage.discharge_max),
        ("lower_soc", -1, soc, low),
        ("upper_soc", 1, soc, high),
        ("lower_var", -1, power.imag, inverters.q_low),
        ("upper_var", 1, power.imag, inverters.q_high),
        ("inverter", 1, abs(power), np.broadcast_to(inverters.circle[:, None], power.shape)),
    ):
        allowed = case.study.ac_tolerance * inverters.rating[: len(value), None]
        found += [
            Missed(
                int(period),
                kind,
                inverters.connection.name[row],
                BASE_KVA * limit[row, period],
                BASE_KVA * value[row, period],
            )
            for row, period in np.argwhere(sign * (value - limit) > allowed)
        ]
    return sorted(found, key=lambda one: one.period)
