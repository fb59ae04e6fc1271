"""One solve for the command or the workflow: with progress, checkpoints and its result saved."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from mpopf.api import solve_case
from mpopf.case.case import Case
from mpopf.case.errors import InputError
from mpopf.case.profiles import Series
from mpopf.methods.checkpoint import discard_checkpoints
from mpopf.methods.names import ONE_PROCESS
from mpopf.methods.solution import Run
from mpopf.progress import progress
from mpopf.results.folder import check_writable
from mpopf.results.result import Result

SHOWN_ROWS = 3
_BUILT = "{kind} at bus {bus}: {kw:.5g} kW, {kwh:.5g} kWh, {cost_per_year:.6g} a year"
_BINDING = "{kind} {limit:g} at {name} in period {period}: a unit of relief is worth {price:.4g}"
_WORTH = {"schedule": "scheduled", "uncontrolled": "left alone"}


def run_job(
    case: Case,
    method: str,
    out: Path,
    threads: int,
    checkpoint_seconds: float = 30.0,
    ranks: Any = None,
) -> Result | None:
    if ranks and method in ONE_PROCESS:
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
    with progress() as report:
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


def _first(label: str, table: Any, form: str) -> list[str]:
    rows = [form.format(**row) for row in table.head(SHOWN_ROWS).to_dict("records")]
    rows += [f"and {len(table) - len(rows)} more"] * (len(table) > len(rows))
    return [f"{label:11}{row}" for row in rows]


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
    lines += _first("built", result.investments.sort_values("kw", ascending=False), _BUILT)
    lines += _first(
        "hosting",
        result.hosting.sort_values("kw", kind="stable"),
        "{kw:.6g} kW at bus {bus}, limited by {kind} {name}",
    )
    lines += _envelope_lines(result)
    lines += _first("binding", result.binding, _BINDING)
    lines += [f"series     {Series(**one)}" for one in summary.get("series", ())]
    return "\n".join([*lines, *(f"note       {note}" for note in summary["notes"])])
