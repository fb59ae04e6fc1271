"""Seeded low-voltage streets, and OpenDSS as their judge. Nothing here uses mpopf."""

import numpy as np
from opendssdirect import dss as _dss

CONSTANT = "model=1 vminpu=0.3 vmaxpu=2 vlowpu=0.1"
LOAD, SUN = [0.3, 0.5, 1.0], [0.0, 1.0, 0.8]


def _triangle(matrix):
    return "|".join(" ".join(map(str, row[: k + 1])) for k, row in enumerate(matrix))


def street(folder, seed, buses=10, customers=6, amps=1e4, neutral=False, more=""):
    """Customers are the loads c0, c1, ... The last has three phases. Two other loads remain."""
    rng, back = np.random.default_rng(seed), ".4" * neutral
    wires = ".1.2.3" + back
    lines = [
        "Clear",
        "New Circuit.street bus1=grid basekv=11 pu=1.03 mvasc3=200 mvasc1=200",
        f"New Transformer.t buses=[grid b0.1.2.3] conns=[delta wye] kvs=[11 0.4] "
        f"kvas=[{25 * customers + 100} {25 * customers + 100}] xhl=4 %loadloss=1 ppm=0",
    ]
    for bus in range(1, buses + 1):
        parent = bus - 1 if rng.random() < 0.7 else rng.integers(0, bus)
        own = complex(*rng.uniform([0.01, 0.004], [0.04, 0.03])) * 10 / buses
        z = (
            own * (np.eye(3 + neutral) * 0.6 + 0.4)
            if not neutral
            else own * np.eye(4) + 0.4j * own.imag
        )
        r, x, c = map(_triangle, (z.real, z.imag, 0 * z.real))
        start = wires if parent or not neutral else ".1.2.3.0"
        lines.append(
            f"New Line.l{bus} phases={3 + neutral} bus1=b{parent}{start} bus2=b{bus}{wires} "
            f"rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}] normamps={amps} "
            f"emergamps={amps}"
        )
    for k, name in enumerate([*(f"c{k}" for k in range(customers)), "other1", "other2"]):
        bus, phase, kw = rng.integers(1, buses + 1), rng.integers(1, 4), rng.uniform(1, 4)
        place = f"phases=1 kv=0.23 bus1=b{bus}.{phase}{back}"
        place = f"phases=3 kv=0.4 bus1=b{bus}{wires}" if k == customers - 1 else place
        law = "model=2" if name == "other2" else CONSTANT
        lines.append(f"New Load.{name} {place} kw={kw} kvar={0.3 * kw} {law}")
    lines += [more, "Set voltagebases=[11 0.4]", "Calcvoltagebases"]
    (folder / "street.dss").write_text("\n".join(lines) + "\n")
    rows = [f"2026-06-15 {hour:02}:00,0.1,{LOAD[hour]},{SUN[hour]}" for hour in range(3)]
    (folder / "day.csv").write_text("\n".join(["time,price,load,pv", *rows]) + "\n")
    return {
        "feeder": str(folder / "street.dss"),
        "profiles": str(folder / "day.csv"),
        "voltage_limits_pu": [0.94, 1.08],
    }


class Judge:
    """By how much a circuit misses a study's limits: in p.u., or as a share of the limit."""

    def __init__(self, study):
        self.study, self.dss = study, _dss.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        self.run(f'Redirect "{study["feeder"]}"')
        self.run("Set tolerance=1e-9 maxiterations=200 controlmode=off")
        self.dss.Solution.Solve()
        self.kva = {one.Name(): complex(one.kW(), one.kvar()) for one in self.dss.Loads}
        names = [name.split(".") for name in self.dss.Circuit.AllNodeNames()]
        place = {(bus, node): k for k, (bus, node) in enumerate(names)}
        buses = self.dss.Circuit.AllBusNames()[1:]
        self.nodes = np.array([[place[bus, node] for node in "123"] for bus in buses])
        self.neutrals = np.array([[place.get((bus, "4"), -1)] for bus in buses])
        self.dss.Circuit.SetActiveBus(buses[-1])
        self.volts = 1000 * self.dss.Bus.kVBase()

    def run(self, command):
        self.dss.Text.Command(command)

    def draw(self, name, kva):
        self.dss.Loads.Name(name)
        self.dss.Loads.kW(kva.real)
        self.dss.Loads.kvar(kva.imag)

    def scale(self, factor):
        for name, kva in self.kva.items():
            self.draw(name, factor * kva)

    def excess(self):
        dss, study = self.dss, self.study
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        volts = np.r_[np.array(dss.Circuit.AllBusVolts()).view(complex), 0]
        v = (volts[self.nodes] - volts[self.neutrals]) / self.volts
        low, high = study["voltage_limits_pu"]
        found = {"lower_voltage": low - abs(v).min(), "upper_voltage": abs(v).max() - high}
        if study.get("line_ratings", True):
            loading = []
            for name in dss.Lines.AllNames():  # the transformer states no rating
                dss.Lines.Name(name)
                loading.append(
                    max(dss.CktElement.CurrentsMagAng()[::2]) / dss.CktElement.NormalAmps()
                )
            found["rating"] = max(loading) - 1
        if limit := study.get("unbalance_limit"):
            turn = np.exp(2j * np.pi / 3 * np.arange(3))
            found["unbalance"] = abs(v @ turn**2 / (v @ turn)).max() - limit
        dss.Circuit.SetActiveElement("Vsource.source")
        imported = -np.array(dss.CktElement.Powers()).view(complex)[:3].sum()
        for key, limit in study.get("substation", {}).items():
            part = imported.imag if key.endswith("kvar") else imported.real
            kind = "var_" * key.endswith("kvar") + key[:6]
            found[kind] = (part if key.startswith("import") else -part) / limit - 1
        return found

    def worst(self, corners, gives, draws, kvar):
        """By kind. Customers are at constant power; `gives` is by their names."""
        for name in gives.index:
            self.run(f"Edit Load.{name} {CONSTANT}")
        found = []
        for corner in corners:
            for name, kva in zip(
                gives.index, np.where(corner, -gives, draws) + 1j * kvar, strict=True
            ):
                self.draw(name, kva)
            found.append(self.excess())
        return {kind: max(one[kind] for one in found) for kind in found[0]}
