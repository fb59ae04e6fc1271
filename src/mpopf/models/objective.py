"""Every objective as a tariff on import plus a weight on losses.

Solvers see costs per unit of power and period, scaled so that the mean price is 1.
"""

from dataclasses import dataclass, replace

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array
from mpopf.models.period_names import name_periods

EXCHANGE_LOSS_WEIGHT = 2.0  # above 1, so that inventing losses cannot pay for cancelling export
LOSS_PRICE = 10.0  # marginal losses are about a tenth of the power, so nodal prices are near 1


@dataclass(frozen=True, eq=False)
class Tariff:
    buy: Array  # [periods]
    sell: Array  # never above `buy`
    loss: Array
    import_limit: Array  # p.u., [sources, 1]
    export_limit: Array
    per_kwh: float  # a scaled price of 1 in the objective's own unit
    scale: float  # and a scaled cost of 1

    def cost(self, imported: Array, loss: Array) -> Array:
        """By period, from per-unit import [sources, periods] and losses [periods]."""
        energy = np.maximum(self.buy * imported, self.sell * imported).sum(axis=0)
        return energy + self.loss * loss

    def during(self, periods: slice) -> "Tariff":
        return replace(
            self, buy=self.buy[periods], sell=self.sell[periods], loss=self.loss[periods]
        )


def tariff_of(case: Case) -> Tariff:
    study, profiles = case.study, case.profiles
    price, substation = profiles.price, study.substation
    per_kwh = float(abs(price).mean()) or 1.0
    zero = np.zeros_like(price)
    if study.objective == "losses":
        if not case.model.has_losses:
            raise InputError(f"model {study.model} has no losses to minimise; use socp, sdp or ac")
        per_kwh = 1 / LOSS_PRICE
        buy, sell, loss = zero, zero, zero + 1
    elif study.objective == "exchange":
        if (price < 0).any():
            raise InputError(
                f"objective exchange would reward losses at the negative prices of "
                f"{name_periods(price < 0)}; use objective cost"
            )
        buy, sell, loss = price, -price, EXCHANGE_LOSS_WEIGHT * price
    else:
        buy, loss = price, zero
        sell = price if profiles.export_price is None else profiles.export_price
        if substation.export_price is not None:
            sell = zero + substation.export_price
        if (sell > buy).any():
            raise InputError(
                f"the export price is above the price in {name_periods(sell > buy)}, which no "
                "convex model can hold; give an export_price column that stays at or below it"
            )
    most_in, most_out = [
        (own if stated is None else np.full(len(own), stated))[:, None] / BASE_KVA
        for own, stated in (
            (case.feeder.sources.import_limit_kw, substation.import_limit_kw),
            (case.feeder.sources.export_limit_kw, substation.export_limit_kw),
        )
    ]
    scale = per_kwh * BASE_KVA * profiles.step_hours
    return Tariff(buy / per_kwh, sell / per_kwh, loss / per_kwh, most_in, most_out, per_kwh, scale)
