"""One solve for the command or the workflow: with progress, checkpoints and its result saved."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpopf.api import solve_case
from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.profiles import Series
from mpopf.methods.checkpoint import discard_checkpoints
from mpopf.methods.names import Holds, holds
from mpopf.methods.solution import Run
from mpopf.plots.words import amount, built_in_words
from mpopf.progress import progress
from mpopf.results.folder import check_writable
from mpopf.results.result import Result

SHOWN_ROWS = 3
_WORTH = {"schedule": "scheduled", "uncontrolled": "left alone"}


def run_job(
    case: Case,
    method: str,
    out: Path,
    threads: int,
    checkpoint_seconds: float = 30.0,
    ranks: Any = None,
) -> Result | None:
    if ranks and not holds(method, Holds.RANKS):
        raise InputError(f"{method} does not divide its periods among ranks; use a tADMM method")
    later = {
        "violations": case.study.limits == "soft" or case.forecast or case.study.asks_for_room,
        "plan": case.forecast,
        "flexible": case.flexibility,
        "shed": case.study.shedding,
        "investments": case.study.invest,
        "hosting": case.study.hosting,
        "envelopes": case.study.envelopes,
        "envelope_limits": case.study.envelopes,
        "controls": case.control_mode != "hold",
    }
    check_writable(out, [name for name, needed in later.items() if needed])
    run = Run(threads, checkpoint=out, checkpoint_seconds=checkpoint_seconds, ranks=ranks)
    if ranks and ranks.rank:
        return solve_case(case, method, run)
    with progress(case.study.gap) as report:
        result = solve_case(case, method, replace(run, report=report))
    assert result
    result.save(out)
    discard_checkpoints(out)
    return result


def _worth_line(label: str, figures: dict[str, Any]) -> str:
    missed = f"; it misses {figures['missed_limit']}" * bool(figures["missed_limit"])
    return (
        f"{label:11}cost {figures['cost']:.6g}, peak {figures['peak_kw']:.6g} kW, losses "
        f"{figures['losses_kwh']:.5g} kWh, "
        f"curtailed {max(figures['curtailed_kwh'], 0):.5g} kWh{missed}"
    )


def _envelope_lines(result: Result) -> list[str]:
    table, limits = result.envelopes, result.envelope_limits
    return [
        f"envelopes  {direction} {table[f'{direction}_kw'].min():.4g} to "
        f"{table[f'{direction}_kw'].max():.4g} kW, limited by {', '.join(own.kind.unique())}; "
        f"{own.corners.sum()} corners checked"
        for direction, own in limits.groupby("direction")
    ]


def _first(label: str, rows: Sequence[Any], in_words: Callable[[Any], str]) -> list[str]:
    lines = [in_words(row) for row in rows[:SHOWN_ROWS]]
    lines += [f"and {len(rows) - len(lines)} more"] * (len(rows) > len(lines))
    return [f"{label:11}{line}" for line in lines]


def _limit(row: Any) -> str:
    """Of a row of the table `binding` or `hosting`."""
    where = f" at {row['name']}" * bool(row["name"])
    when = f" in period {row['period']}" * bool(row["period"])
    scenario = f" of scenario '{row.get('scenario')}'" * bool(row.get("scenario"))
    return row["kind"] + where + when + scenario


def _planning_lines(result: Result) -> list[str]:
    built = result.investments.sort_values("cost_per_year", ascending=False, kind="stable")
    lines = _first(
        "built",
        built.to_dict("records"),
        lambda row: f"{built_in_words(row)}, {amount(row['cost_per_year'])} a year",
    )
    buses = result.hosting.sort_values("kw", kind="stable").to_dict("records")
    if buses and not result.summary["study"]["hosting"]["each"]:
        total = f"{amount(result.hosting.kw.sum())} kW over {len(buses)} buses"
        return [f"hosting    {total}, limited by {_limit(buses[0])}"]
    return lines + _first(
        "hosting",
        buses,
        lambda row: f"{amount(row['kw'])} kW at bus {row['bus']}, limited by {_limit(row)}",
    )


def _binding_lines(result: Result) -> list[str]:
    def line(row: Any) -> str:
        return (
            f"{_limit(row)}, limit {row['limit']:g}: a unit of relief is worth {row['price']:.4g}"
        )

    return _first("binding", result.binding.to_dict("records"), line)


def _scenario_lines(summary: dict[str, Any]) -> list[str]:
    """The dearest first."""
    solved = [one for one in summary.get("scenarios", ()) if one["cost"] is not None]
    form = "{name}: cost {cost:.6g}, weight {weight:.3g}"
    return _first("scenario", sorted(solved, key=lambda one: -one["cost"]), form.format_map)


def outcome(result: Result) -> str:
    summary, check = result.summary, result.summary["ac_check"]
    lines = [f"status     {result.status}"]
    if result.objective is not None:
        gap = "" if summary["gap"] is None else f" (gap {summary['gap']:.1e})"
        lines.append(f"objective  {result.objective:.8g}{gap}")
    lines.append(
        f"method     {summary['method']}, {summary['iterations']} iterations, "
        f"{summary['solve_seconds']:.3g} s"
    )
    if check["max_voltage_error_pu"] is not None:
        lines.append(
            f"AC check   {check['tool']}: voltage error {check['max_voltage_error_pu']:.1e} p.u., "
            f"violation {check['max_violation_pu']:.1e} p.u."
        )
    if worth := summary.get("worth"):
        lines += [_worth_line(label, worth[key]) for key, label in _WORTH.items() if worth[key]]
        if (saving := worth.get("saving_per_year")) is not None:
            lines.append(f"saving     {saving:.6g} a year against building nothing")
        elif nothing := worth.get("without_investment"):
            lines.append(f"saving     not stated, since building nothing is {nothing['status']}")
    if summary["study"].get("shedding") and summary["terms"]:
        lines.append(f"shed       {amount(round(summary['terms']['shed'], 2))} kWh")
    lines += _scenario_lines(summary) + _planning_lines(result)
    lines += _envelope_lines(result) + _binding_lines(result)
    lines += [f"series     {Series(**one)}" for one in summary.get("series", ())]
    return "\n".join([*lines, *(f"note       {note}" for note in summary["notes"])])
