"""Seeded four-wire feeders, and OpenDSS's own run of them. Nothing here uses mpopf."""

from pathlib import Path
from typing import Any, Self

import numpy as np
from opendssdirect import dss as _dss

CONSTANT = "model=1 vminpu=0.3 vmaxpu=2 vlowpu=0.1"
VOLTS = 400 / np.sqrt(3)
# How each is fed and earthed: its head, the nodes at which its lines start, and the share of
# buses with an earthing rod.
_GRID = "New Circuit.lv bus1=grid basekv=11 pu=1.03 mvasc3=200 mvasc1=200\n"
_DYN = _GRID + "New Transformer.t conns=[delta wye] kvs=[11 0.4] kvas=[{kva} {kva}] xhl=4 buses="
_DIRECT = "New Circuit.lv bus1=b0 basekv=0.4 pu=1.03 mvasc3=8 mvasc1=8"
_ROD = "\nNew Reactor.star phases=1 bus1=b0.4 bus2=b0.0 r=2 x=0.1"
EARTHINGS = {
    "once": (_DYN + "[grid b0.1.2.3]", 0, 0),
    "once through an impedance": (_DYN + "[grid b0.1.2.3.4]" + _ROD, 4, 0),
    "at many places": (_DYN + "[grid b0.1.2.3]", 0, 0.5),
    "only through impedances": (_DYN + "[grid b0.1.2.3.4]" + _ROD, 4, 0.5),
    "only along the street": (_DYN + "[grid b0.1.2.3.4]", 4, 1),
    "at the source": (_DIRECT + _ROD.replace("r=2 x=0.1", "r=0.05 x=0"), 4, 0.4),
    "source on the neutral": (_DIRECT + " bus2=b0.4.4.4" + _ROD, 4, 0.4),
}


def _triangle(matrix: Any) -> str:
    return "|".join(" ".join(f"{v:.9g}" for v in row[: k + 1]) for k, row in enumerate(matrix))


def script(
    seed: int,
    earthing: str,
    buses: int = 10,
    customers: int = 6,
    laterals: float = 0.3,
    amps: float = 1e4,
    odd: bool = True,
    more: str = "",
) -> str:
    """Customers are the loads c0, c1, ... at constant power. `odd` adds loads to earth, in delta
    and with other laws, a capacitor, and the cables' capacitance."""
    rng, (head, start, rods) = np.random.default_rng(seed), EARTHINGS[earthing]
    lines, phases = ["Clear", head.format(kva=10 * customers + 100)], [[1, 2, 3]]
    for bus in range(1, buses + 1):
        parent = bus - 1 if rng.random() < 0.7 else int(rng.integers(0, bus))
        own = phases[parent]
        if bus > 2 and rng.random() < laterals:
            parent = parent if len(own) == 3 else int(rng.integers(0, bus))
            own = [int(rng.choice(phases[parent]))]
        elif len(own) == 1:
            parent = max(k for k in range(bus) if len(phases[k]) == 3)
            own = phases[parent]
        phases.append(own)
        size, wires = len(own) + 1, "".join(f".{phase}" for phase in own)
        mutual = rng.uniform(0.45, 0.5, (size, size))
        z = 0.05 + 0.5j * (mutual + mutual.T) + np.diag(rng.uniform(0.25, 0.4, size) + 0.15j)
        r, x, c = map(_triangle, (z.real, z.imag, odd * (400 * np.eye(size) - 60)))
        lines.append(
            f"New Line.l{bus} phases={size} bus1=b{parent}{wires}.{4 if parent else start} "
            f"bus2=b{bus}{wires}.4 rmatrix=[{r}] xmatrix=[{x}] cmatrix=[{c}] normamps={amps} "
            f"length={rng.uniform(0.4, 1.2) * 0.1 * min(10 / buses, 1) ** 0.5:.6f}"
        )
        if rng.random() < rods:
            ohm = rng.uniform(3, 20)
            lines.append(f"New Reactor.e{bus} phases=1 bus1=b{bus}.4 bus2=b{bus}.0 r={ohm} x=0")
    for k in range(customers):
        bus, kw = int(rng.integers(1, buses + 1)), rng.uniform(1, 7) * min(12 / customers, 1)
        place = f"phases=1 kv=0.23 bus1=b{bus}.{rng.choice(phases[bus])}.4"
        lines.append(f"New Load.c{k} {place} kw={kw:.4f} kvar={0.3 * kw:.4f} {CONSTANT}")
    if odd:
        lines += [
            "New Load.earthed bus1=b2.2 phases=1 kv=0.23 kw=0.1 kvar=0 model=2",
            f"New Load.delta bus1=b2.1.2 phases=1 conn=delta kv=0.4 kw=3 kvar=1 {CONSTANT}",
            "New Load.three bus1=b1.1.2.3.4 kv=0.4 kw=5 kvar=2 model=5 vminpu=0.5 vmaxpu=1.5",
            "New Capacitor.c bus1=b2.3 bus2=b2.4 phases=1 kv=0.23 kvar=1",
        ]
    return "\n".join([*lines, more, "Set voltagebases=[11 0.4]", "Calcvoltagebases", ""])


def write(folder: Path, *arguments: Any, **keys: Any) -> str:
    (folder / "lv.dss").write_text(script(*arguments, **keys))
    return str(folder / "lv.dss")


class Run:
    """The circuit in an engine of its own, converged tightly."""

    def __init__(self, file: str, *commands: str) -> None:
        self.dss = _dss.NewContext()
        self.dss.Basic.AllowChangeDir(False)
        tight = "Set tolerance=1e-10 maxiterations=500 maxcontroliter=5000"
        for command in (f'Redirect "{file}"', tight, *commands):
            self.dss.Text.Command(command)

    def solve(self) -> Self:
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged()
        return self

    def volts(self, bus: str) -> dict[int, complex]:
        """To earth, by node, in p.u."""
        self.dss.Circuit.SetActiveBus(bus)
        found = np.array(self.dss.Bus.Voltages()).view(complex) / 1000 / self.dss.Bus.kVBase()
        return dict(zip(self.dss.Bus.Nodes(), found, strict=True))

    def to_neutral(self, bus: str, phase: str) -> complex:
        volts = self.volts(bus)
        return volts["abc".index(phase) + 1] - volts.get(4, 0)

    def unbalance(self, bus: str) -> float:
        v, turn = (
            [self.to_neutral(bus, one) for one in "abc"],
            np.exp(2j * np.pi / 3 * np.arange(3)),
        )
        return abs(v @ turn**2 / (v @ turn))

    def amps(self, element: str) -> Any:
        """[terminals, conductors]"""
        self.dss.Circuit.SetActiveElement(element)
        return np.reshape(self.dss.CktElement.CurrentsMagAng()[::2], (2, -1))

    def given_kva(self, element: str) -> complex:
        self.dss.Circuit.SetActiveElement(element)
        return -np.array(self.dss.CktElement.Powers()).view(complex).sum()
