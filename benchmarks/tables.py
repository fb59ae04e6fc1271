"""Time the reading of one zone's day from a table of 15-minute prices for 20 zones."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from targets import judged

from mpopf.api import case_of
from mpopf.plots.text_tables import Table

ZONES, MOST_RATIO = 20, 15


def seconds(days: float) -> float:
    times = pd.date_range("2023", periods=round(96 * days), freq="15min", tz="Europe/Berlin")
    start, end = (one.strftime("%d/%m/%Y %H:%M:%S") for one in (times, times.shift(1)))
    zones = [f"BZN|Z{number:02}" for number in range(ZONES)]
    index = pd.MultiIndex.from_product([start + " - " + end, zones], names=["MTU", "Area"])
    prices = np.random.default_rng(0).normal(80, 40, len(index)).round(2)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "prices.csv")
        pd.DataFrame({"Price (EUR/MWh)": prices}, index).to_csv(file)
        table = {"file": file, "select": {"Area": zones[7]}}
        study = {"feeder": "copperplate", "profiles": table, "horizon": {"start": "2023-01-16"}}
        found = []
        for _ in range(3):
            began = time.perf_counter()
            case_of(study)
            found.append(time.perf_counter() - began)
    return float(np.median(found))


def reading_tables() -> Table:
    tenth, year = seconds(36.5), seconds(365)
    return [
        judged(f"Seconds to read a year of 15-minute prices for {ZONES} zones", year),
        judged("That over a tenth of the rows", year / tenth, at_most=MOST_RATIO),
    ]


if __name__ == "__main__":
    print(*reading_tables(), sep="\n")
