"""Measure the cases one after another: run.py CASES.yaml OUT [FOLDER OF THE PUBLIC CIRCUITS]"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import calls
import pandas as pd
import yaml
from power_flows import power_flows
from tables import reading_tables
from targets import verdicts

from mpopf.plots.scaling import benchmark
from mpopf.plots.style import save
from mpopf.plots.text_tables import write_table


def members(cases: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """A congested case has a member for each of its kinds and seeds. Any other is its only one."""
    for name, entry in cases.items():
        if "congested" not in entry:
            yield name, "", entry
            continue
        size = dict(entry["congested"])
        for kind, seed in product(size.pop("kinds"), size.pop("seeds")):
            yield name, f"{kind} {seed}", entry | {"congested": size | {"kind": kind, "seed": seed}}


def measurements(cases: dict[str, Any], feeders: str) -> Iterator[dict[str, Any]]:
    for name, member, entry in members(cases):
        if entry.get("public"):
            if not feeders:
                continue
            entry["study"]["feeder"] = os.path.join(feeders, entry["study"]["feeder"])
        for method in entry["methods"]:
            words = [
                sys.executable,
                Path(__file__).with_name("measure.py"),
                json.dumps(entry),
                method,
            ]
            rows = json.loads(subprocess.check_output(words))
            if rows[0]["compiled"]:  # which would count in the peak memory
                rows = json.loads(subprocess.check_output(words))
            for row in rows:
                print(name, member, row, flush=True)
                key = f"{name}/{method}/{row['threads']}"
                yield {"key": key, "member": member, **row, "axes": _axes(entry, row)}


def _axes(entry: dict[str, Any], row: dict[str, Any]) -> str:
    return entry.get("axes", "") if row["threads"] == 2 else "threads"


def main(cases: str, out: str, feeders: str = "") -> None:
    plan, folder = yaml.safe_load(Path(cases).read_text()), Path(out)
    table = pd.DataFrame(measurements(plan["cases"], feeders))
    rows = [
        ["Quantity", "Measured", "Target", "Verdict"],
        *verdicts(table, plan["targets"]),
        *calls.every_row(),
        *power_flows(),
        *reading_tables(),
    ]
    write_table(rows, folder / "targets.md")
    table.to_csv(folder / "measurements.csv", index=False)
    list(save(lambda: benchmark(table), folder / "scaling"))


if __name__ == "__main__":
    main(*sys.argv[1:])
