"""The circuit that a feeder was read from, or one written for a generated feeder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpopf.case.errors import InputError
from mpopf.case.feeder import BASE_KVA, Feeder
from mpopf.readers.opendss.engine import Engine, engine
from mpopf.readers.opendss.script import run_script
from mpopf.readers.opendss.state import read_run, settle
from mpopf.readers.shipped import shipped

CONSTANT_POWER = "model=1 vminpu=0.001 vlowpu=0.0001 vmaxpu=1000"


@contextmanager
def original_circuit(feeder: Feeder) -> Iterator[Engine]:
    """Solved, with its controls held."""
    with saved_circuit(feeder) as running:
        settle(running)
        yield running


@contextmanager
def saved_circuit(feeder: Feeder) -> Iterator[Engine]:
    """As its script leaves it."""
    with engine() as running:
        if feeder.origin.tool == "generated":
            running.dss.Text.Commands("\n".join(generated_script(feeder)))
        else:
            run_script(running, master_file(feeder))
            if changed := set(running.hashes.values()) ^ set(feeder.origin.hashes.values()):
                names = [name for name, digest in running.hashes.items() if digest in changed]
                raise InputError(f"{', '.join(names)} changed since the feeder was read")
        read_run(running)
        yield running


def master_file(feeder: Feeder) -> Path:
    path = Path(feeder.origin.model)
    return path if path.is_absolute() else shipped(feeder.origin.model)


def generated_script(feeder: Feeder) -> Iterator[str]:
    """Of a generated feeder, which has one phase, one source and only lines."""
    buses, loads = feeder.buses, feeder.loads.take(~feeder.loads.added)
    kv = buses.base_kv[0]
    yield (
        f"New Circuit.{feeder.name} phases=1 bus1={buses.name[0]}.1 basekv={kv} "
        "r1=0 x1=1e-8 r0=0 x0=1e-8"
    )
    ohms = feeder.branches.z[:, 0, 0] * 1000 * kv**2 / BASE_KVA
    lines = (buses.parent >= 0) & ~buses.internal
    for name, parent, z in zip(buses.name[lines], buses.parent[lines], ohms[lines], strict=True):
        yield (
            f"New Line.{name} phases=1 bus1={buses.name[parent]}.1 bus2={name}.1 "
            f"rmatrix=[{z.real}] xmatrix=[{z.imag}] cmatrix=[0]"
        )
    for name, bus, kw, kvar in zip(loads.name, loads.bus, loads.p_kw, loads.q_kvar, strict=True):
        place = f"phases=1 bus1={buses.name[bus]}.1 kv={kv}"
        yield f"New Load.{name} {place} kw={kw} kvar={kvar} {CONSTANT_POWER}"
