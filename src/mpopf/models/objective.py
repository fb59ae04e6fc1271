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
    var_limits: Array  # of import, then of export, [2, sources, 1]
    peak: Array  # above which each period pays the demand charge; infinite until it is fixed
    demand_charge: float = 0.0  # on a source's highest import, above `paid_peak`
    paid_peak: Array = 0.0  # one number, or one for each source
    own_prices: Array | None = None  # buy, then sell, [2, sources, periods], if sources differ

    @property
    def prices(self) -> Array:
        """Buy, then sell, [2, 1 or sources, periods]."""
        if self.own_prices is None:
            return np.array([self.buy, self.sell])[:, None]
        return self.own_prices

    @property
    def peak_price(self) -> float:
        """What each period pays above `peak`."""
        return self.demand_charge if np.isfinite(self.peak).any() else 0.0

    def cost(self, imported: Array, loss: Array) -> Array:
        """By period, from per-unit import [sources, periods] and losses [periods]."""
        buy, sell = self.prices
        cost = np.maximum(buy * imported, sell * imported)
        if self.peak_price:
            cost += self.peak_price * np.maximum(imported - self.peak, 0)
        elif self.demand_charge:  # booked on the period of the peak
            highest = np.arange(len(imported)), imported.argmax(axis=1)
            cost[highest] += self.demand_charge * np.maximum(imported[highest] - self.paid_peak, 0)
        return cost.sum(axis=0) + self.loss * loss

    def at_peak(self, peak: Array) -> "Tariff":
        """With the demand charge paid period by period; or not at all, above an infinite peak."""
        charge = self.demand_charge if np.isfinite(peak).any() else 0.0
        return replace(self, peak=peak[:, None], demand_charge=charge)

    def with_surcharge(self, surcharge: Array) -> "Tariff":
        """On each source's price, in place of the demand charge."""
        prices = self.prices + surcharge
        buy, sell = prices.mean(axis=1)
        own = prices if len(surcharge) > 1 else None
        return replace(self, buy=buy, sell=sell, own_prices=own, demand_charge=0.0)

    def during(self, periods: Array | slice) -> "Tariff":
        own = None if self.own_prices is None else self.own_prices[..., periods]
        buy, sell, loss = (values[periods] for values in (self.buy, self.sell, self.loss))
        return replace(self, buy=buy, sell=sell, loss=loss, own_prices=own)


def tariff_of(case: Case) -> Tariff:
    study, profiles, sources = case.study, case.profiles, case.feeder.sources
    substation = study.substation
    if substation.demand_charge and study.objective != "cost":
        raise InputError(f"a demand_charge is part of objective cost, not of {study.objective}")
    per_kwh = float(abs(profiles.price).mean()) or 1.0
    per_kwh = 1 / LOSS_PRICE if study.objective == "losses" else per_kwh
    buy, sell, loss = _prices(case, profiles.price) / per_kwh
    own = None
    if profiles.source_prices:
        each = [profiles.source_prices.get(name, profiles.price) for name in sources.name]
        own = np.stack([_prices(case, price)[:2] for price in each], axis=1) / per_kwh

    def limit(own: Array, stated: float | None) -> Array:
        kept = (sources.added & np.isfinite(own)) | (stated is None)
        return np.where(kept, own, stated or 0.0)[:, None] / BASE_KVA

    var_limits = (
        limit(sources.import_limit_kvar, substation.import_limit_kvar),
        limit(sources.export_limit_kvar, substation.export_limit_kvar),
    )
    scale = per_kwh * BASE_KVA * profiles.step_hours
    return Tariff(
        buy,
        sell,
        loss,
        limit(sources.import_limit_kw, substation.import_limit_kw),
        limit(sources.export_limit_kw, substation.export_limit_kw),
        per_kwh,
        scale,
        np.array(var_limits),
        np.full((len(sources), 1), np.inf),
        substation.demand_charge * BASE_KVA / scale,
        substation.peak_so_far_kw / BASE_KVA,
        own,
    )


def _prices(case: Case, price: Array) -> Array:
    """Of import, of export and of losses."""
    study, zero = case.study, np.zeros_like(price)
    if study.objective == "losses":
        if not case.model.has_losses:
            raise InputError(f"model {study.model} has no losses to minimise; use socp, sdp or ac")
        return np.array([zero, zero, zero + 1])
    if study.objective == "exchange":
        if (price < 0).any():
            raise InputError(
                f"objective exchange would reward losses at the negative prices of "
                f"{name_periods(price < 0)}; use objective cost"
            )
        return np.array([price, -price, EXCHANGE_LOSS_WEIGHT * price])
    sell = price if case.profiles.export_price is None else case.profiles.export_price
    if study.substation.export_price is not None:
        sell = zero + study.substation.export_price
    if (sell > price).any():
        raise InputError(
            f"the export price is above the price in {name_periods(sell > price)}, which no "
            "convex model can hold; give an export_price column that stays at or below it"
        )
    return np.array([price, sell, zero])
