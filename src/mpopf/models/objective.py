"""Every objective as a tariff on import plus a weight on losses.

Solvers see costs per unit of power and period, scaled so that the mean price is 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA
from mpopf.case.table import Array, Selection, Values
from mpopf.models.billing import Billing, billing_of
from mpopf.models.period_names import name_periods

_LIMIT_KEYS = "import_limit_kw", "export_limit_kw", "import_limit_kvar", "export_limit_kvar"
EXCHANGE_LOSS_WEIGHT = 2.0  # above 1, so that inventing losses cannot pay for cancelling export
LOSS_PRICE = 10.0  # marginal losses are about a tenth of the power, so nodal prices are near 1


@dataclass(frozen=True, eq=False)
class Tariff:
    buy: Array  # [periods]
    sell: Array  # never above `buy`
    loss: Array
    deviation: Array  # the weight of Σ ((|V|² − 1)/2)² over the nodes that have voltage limits
    source_limits: Array  # p.u. of import, export, var import and var export, [4, sources, periods]
    per_kwh: float  # a scaled price of 1 in the objective's own unit
    scale: float  # and a scaled cost of 1
    peak: Array  # above which each period pays the demand charge; infinite until it is fixed
    demand_charge: float = 0.0  # on a source's highest import, above `paid_peak`
    paid_peak: Values = 0.0  # one number, or one for each source
    own_prices: Array | None = None  # buy, then sell, [2, sources, periods], if sources differ
    billing: Billing | None = None  # left out: one bill counts every period

    @cached_property
    def bills(self) -> Billing:
        return self.billing or Billing.whole(len(self.buy))

    @cached_property
    def prices(self) -> Array:
        """Buy, then sell, [2, 1 or sources, periods]."""
        if self.own_prices is None:
            return np.array([self.buy, self.sell])[:, None]
        return self.own_prices

    @property
    def peak_price(self) -> float:
        """What each period pays above `peak`."""
        return self.demand_charge if self.demand_charge and np.isfinite(self.peak).any() else 0.0

    def pays_for_losses(self, importing: Array | bool) -> bool:
        """In any period. Export earns no more than import costs, so it is the worse case."""
        return bool((np.where(importing, self.buy, self.sell) + self.loss).min() < 0)

    def cost(self, imported: Array, loss: Array) -> Array:
        """By period, from per-unit import [sources, periods] and losses [periods]."""
        buy, sell = self.prices
        cost = np.maximum(buy * imported, sell * imported)
        if self.peak_price:
            cost += self.peak_price * np.maximum(imported - self.peak, 0)
        elif self.demand_charge:
            cost += self.demand_charge * self.bills.unpaid_peaks(imported, self.paid_peak)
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

    def during(self, periods: Selection) -> "Tariff":
        own = None if self.own_prices is None else self.own_prices[..., periods]
        buy, sell, loss = (values[periods] for values in (self.buy, self.sell, self.loss))
        return replace(
            self,
            buy=buy,
            sell=sell,
            loss=loss,
            deviation=self.deviation[periods],
            own_prices=own,
            source_limits=self.source_limits[..., periods],
            billing=self.billing and self.billing.during(periods),
        )


def tariff_of(case: Case) -> Tariff:
    study, profiles, sources = case.study, case.profiles, case.feeder.sources
    substation = study.substation
    if substation.demand_charge and not study.weights.cost:
        other = study.objective if isinstance(study.objective, str) else "weights without it"
        raise InputError(f"a demand_charge is part of objective cost, not of {other}")
    prices = _prices(case, profiles.price)
    per_kwh = float(abs(prices[0]).mean()) + study.weights.losses / LOSS_PRICE or 1.0
    scenarios = profiles.scenarios
    weights = scenarios.weights if scenarios else 1.0
    buy, sell, loss = weights * prices / per_kwh
    own = None
    if profiles.source_prices:
        each = [profiles.source_prices.get(name, profiles.price) for name in sources.name]
        own = weights * np.stack([_prices(case, price)[:2] for price in each], axis=1) / per_kwh
    each_scale = per_kwh * BASE_KVA * profiles.step_hours
    return Tariff(
        buy,
        sell,
        loss,
        0 * loss + weights * study.weights.voltage_deviation / (per_kwh * BASE_KVA),
        _source_limits(case),
        per_kwh,
        each_scale / (len(scenarios) if scenarios else 1),
        np.full((len(sources), 1), np.inf),
        study.weights.cost * substation.demand_charge * BASE_KVA / each_scale,
        substation.peak_so_far_kw / BASE_KVA,
        own,
        billing_of(case),
    )


def _source_limits(case: Case) -> Array:
    """The study's replace those of the feeder's own sources, and a table's columns lower them."""
    sources = case.feeder.sources
    table = np.empty((len(_LIMIT_KEYS), len(sources), case.profiles.periods))
    for limits, key in zip(table, _LIMIT_KEYS, strict=True):
        own, stated = getattr(sources, key), getattr(case.study.substation, key)
        if stated is not None:
            own = np.where(sources.added & np.isfinite(own), own, stated)
        column = getattr(case.profiles, key, None)
        limits[:] = own[:, None] if column is None else np.fmin(own[:, None], column)
    return table / BASE_KVA


def _prices(case: Case, price: Array) -> Array:
    """Of import, of export and of losses."""
    study, zero = case.study, np.zeros(len(price))
    weights, carbon = study.weights, case.profiles.carbon
    if weights.losses and not case.model.has_losses:
        raise InputError(f"model {study.model} has no losses to minimise; use socp, sdp or ac")
    if weights.carbon and carbon is None:
        raise InputError("objective.carbon needs a column `carbon`, in kg/kWh, among the profiles")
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
    if weights.cost and (sell > price).any():
        raise InputError(
            f"the export price is above the price in {name_periods(sell > price)}, which no "
            "convex model can hold; give an export_price column that stays at or below it"
        )
    emitted = zero if carbon is None else weights.carbon * carbon
    return np.array(
        [weights.cost * price + emitted, weights.cost * sell + emitted, zero + weights.losses]
    )
