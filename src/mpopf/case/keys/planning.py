"""The keys of what could be built, of hosting capacity and of envelopes."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, model_validator

from mpopf.case.keys.section import Count, Efficiency, Name, NonNegative, Positive, Section, key


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str | int) and given not in ("all", "loads") else given


def _named(given: Any) -> Any:
    if given in ([], ()):
        raise ValueError("name at least one load, or give `all`")
    return [given] if isinstance(given, str | int) and given != "all" else given


BusSet = Annotated[Literal["all", "loads"] | tuple[Name, ...], BeforeValidator(_listed)]
BUSES = "`all` but the sources', those with `loads`, or a list of names."


class BatteryCandidates(Section):
    buses: BusSet = key(..., BUSES)
    per_kw_year: NonNegative = key(..., "The yearly cost of a kW of power.")
    per_kwh_year: NonNegative = key(..., "The yearly cost of a kWh of capacity.")
    max_kw: Positive | None = key(None, "At each bus. Left out: the feeder's whole power.")
    max_kwh: Positive | None = key(None, "At each bus. Left out: 12 hours of `max_kw`.")
    hours: Positive | None = key(None, "Capacity per kW. Left out: chosen for each battery.")
    max_sites: Count | None = key(None, "The most buses that get one. Left out: any number.")


class PVCandidates(Section):
    buses: BusSet = key(..., BUSES)
    per_kw_year: NonNegative = key(..., "The yearly cost of a kW of rated power.")
    max_kw: Positive | None = key(None, "At each bus. Left out: 10 times the feeder's power.")


class Upgrade(Section):
    branch: Name = key(..., "The name of a line or transformer.")
    kva: Positive = key(..., "Its new rating. The impedance stays.")
    per_year: NonNegative = key(..., "The yearly cost. It is bought whole, or not at all.")


class Invest(Section):
    batteries: BatteryCandidates | None = key(None, "The keys of `batteries` apply to them.")
    pv: PVCandidates | None = key(None, "Plants that follow the `pv` profile, without var.")
    upgrades: tuple[Upgrade, ...] = key((), "Higher ratings.")
    budget_per_year: NonNegative | None = key(None, "Caps all of these together.")

    @model_validator(mode="after")
    def _has_candidates(self) -> Self:
        if not (self.batteries or self.pv or self.upgrades):
            raise ValueError("give batteries, pv or upgrades")
        return self


class Hosting(Section):
    of: Literal["pv", "load"] = key(..., "New devices follow this profile, and are not curtailed.")
    buses: BusSet = key("all", BUSES)
    power_factor: Efficiency = key(1.0, "Below 1, new devices absorb var.")
    max_kw: Positive | None = key(None, "At each bus. Left out: 100 times the feeder's power.")
    share: Literal["equal", "load"] = key("equal", "`load`: in proportion to each bus's load.")
    each: bool = key(False, "Each bus alone, under the study's own schedule, and not all at once.")

    @model_validator(mode="after")
    def _shares_among_several(self) -> Self:
        if self.each and self.share != "equal":
            raise ValueError("share is for all buses at once; with `each`, a bus has it all")
        return self

    @property
    def var_per_kw(self) -> float:
        """In the direction of a new device's own power."""
        return math.sqrt(1 / self.power_factor**2 - 1) * (-1 if self.of == "pv" else 1)


class Envelopes(Section):
    customers: Annotated[Literal["all"] | tuple[Name, ...], BeforeValidator(_named)] = key(
        "all", "`all`, or a list of loads' names."
    )
    export_kw: Positive = key(..., "The highest export limit that a customer can get.")
    import_kw: Positive | None = key(
        None, "Likewise. Left out: no import limits, and customers draw up to their forecast."
    )
    fairness: Literal["equal", "proportional", "total"] = key(
        "equal", "One limit for all, the largest sum of logarithms, or the largest sum."
    )
