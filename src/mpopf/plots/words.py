"""Amounts and investments as figures and the command state them. This loads no library."""

from typing import Any


def amount(value: float) -> str:
    """Four digits, or all before the point."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 6):z.4g}"


def built_in_words(row: dict[Any, Any]) -> str:
    """Of a row of the table `investments`."""
    if row["kind"] == "upgrade":
        return f"{row['name']} raised to {amount(row['kw'])} kVA"
    if row["kind"] == "pv":
        return f"PV at bus {row['bus']}: {amount(row['kw'])} kW"
    return f"battery at bus {row['bus']}: {amount(row['kw'])} kW, {amount(row['kwh'])} kWh"
