"""Turn the admittance between two buses into a ratio, a series impedance and two shunts."""

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import NEUTRAL, PHASES
from mpopf.case.table import Array, Row
from mpopf.readers.opendss.network import Bus, per_unit
from mpopf.readers.opendss.neutrals import to_neutral

ROUNDING = 1e-13  # of a matrix's largest entry
WEAK, STIFF = 1e-8, 1e3  # p.u. admittances


def is_balanced(matrix: Array, pattern: Array) -> bool:
    """Voltages that follow `pattern` draw currents that do so too, from each bus's block."""
    currents = _blocks(matrix, len(pattern)) @ pattern
    return bool(abs(currents - currents[..., :1] * pattern).max() <= 1e-9 * abs(matrix).max())


def one_phase(matrix: Array, pattern: Array) -> Array:
    """The admittance between totals, where each bus's voltages follow `pattern`."""
    return _blocks(matrix, len(pattern)) @ pattern @ pattern.conj()


def _blocks(matrix: Array, size: int) -> Array:
    return matrix.reshape(len(matrix) // size, size, -1, size).transpose(0, 2, 1, 3)


def scalar_branch(bus: Bus, above: Bus, pattern: Array) -> Row:
    (parent, forth), (back, child) = one_phase(bus.admittance, pattern)
    transfer = np.sqrt(forth * back)  # without the phase shift, which only loops feel
    transfer *= np.sign((transfer / child).real)
    ratio = above.base_kv / bus.base_kv if _is_line(bus) else abs(transfer / child)
    series = transfer / ratio
    return {
        "ratio": ratio,
        "shift": np.angle(-back / transfer),
        "z": 1 / series,
        "y_parent": _clean(parent - ratio * transfer, parent),
        "y_child": _clean(child - series, child),
    }


def phase_branch(bus: Bus, above: Bus, live: Array) -> Row:
    """`live` marks the slots that the parent has."""
    matrix, count = bus.admittance, len(live)
    parent, transfer, child = matrix[:count, :count], matrix[count:, :count], matrix[count:, count:]
    own = abs(transfer).max(axis=1) > ROUNDING * abs(transfer).max()
    own[NEUTRAL:] = bus.neutral > 0
    joins = _conductor_pairs(bus, above)
    if joins is None:
        earth, y_child = starting_earth(bus)
        z = _inverse(child + earth, own, bus)
        ratio = -z @ transfer
        y_parent = parent + transfer.T @ ratio
        own = own & bus.fed
        if _clean(ratio, ratio)[np.ix_(own, ~live)].any():
            raise InputError(
                f"{bus.elements[0].name} uses a phase that bus '{above.name}' does not have"
            )
    else:
        ratio = joins * above.base_kv / bus.base_kv
        if bus.neutral or above.neutral:
            ratio = to_neutral(own) @ ratio @ above.to_neutral
        series = -transfer @ np.linalg.pinv(ratio)
        y_parent, y_child = parent - ratio.T @ series @ ratio, _clean(child - series, child)
        z = _inverse(series, own, bus)
        own = joins[:, live].any(axis=1)
    both = np.outer(own, own)
    return {
        "phases": own,
        "ratio": _clean(ratio, ratio) * np.outer(own, live),
        "z": z * both,
        "y_parent": _clean(y_parent, parent) * np.outer(live, live),
        "y_child": y_child * both,
    }


def starting_earth(bus: Bus) -> tuple[Array, Array]:
    """Where a neutral starts: an earthing that counts as part of the branch, and its `y_child`.

    A branch must set every voltage of its bus, and need not reach the neutral. So it gets an
    earthing, which `y_child` takes away again. If that is the bus's own, `case.neutrals.reduced`
    keeps it. A copy of a bus has its neutral by the tie, and gets one that is too weak to matter.
    """
    earth = np.zeros((len(bus.fed), len(bus.fed)), complex)
    wired = any((bus.name, bus.neutral) in one.live for one in bus.elements if not one.winding_kv)
    if bus.neutral and not wired:
        own = bus.shunt[NEUTRAL, NEUTRAL]
        earth[NEUTRAL, NEUTRAL] = WEAK if bus.twin >= 0 else own if abs(own) > 10 * WEAK else STIFF
    return earth, -earth * (bus.twin < 0)


def ratings(bus: Bus, above: Bus) -> Row:
    """Per phase, at both ends. Elements in parallel are full when the first of them is."""
    found: Row = {"rating": np.full(2, np.inf), "nameplate": np.full(2, np.inf)}
    series, count = [element for element in bus.elements if len(element.buses) == 2], len(bus.fed)
    between, neutrals = np.s_[count : count + PHASES, :PHASES], []
    for element in series:
        share = 1.0
        if len(series) > 1:
            own = abs(per_unit([element], [above, bus])[between])
            place = np.unravel_index(own.argmax(), own.shape)
            share = own[place] / abs(bus.admittance[between][place])
        if any((end.name, end.neutral) in element.live for end in (above, bus)):
            neutrals.append(element.neutral_amps / bus.amps_per_unit / (share or 1))
        for key, amps in (("rating", element.amps), ("nameplate", element.nameplate)):
            limit = [amps.get(end.name, np.inf) / end.amps_per_unit for end in (above, bus)]
            found[key] = np.minimum(found[key], np.array(limit) / share if share else np.inf)
    if neutrals and np.isfinite(found["rating"][1]):
        found["neutral_share"] = min(neutrals) / found["rating"][1]
    return found


def _is_line(bus: Bus) -> bool:
    return not any(element.winding_kv for element in bus.elements)


def _conductor_pairs(bus: Bus, above: Bus) -> Array | None:
    """Which of the parent's conductors each one continues, unless a transformer mixes them, or a
    neutral starts or is earthed in the branch."""
    if not _is_line(bus):
        return None
    joins = np.zeros((len(bus.fed), len(bus.fed)))
    slots = {node: slot for end in (above, bus) for slot, node in enumerate(end.nodes) if node[1]}
    for element in bus.elements:
        half, live = len(element.nodes) // 2, element.live
        for pair in zip(element.nodes[:half], element.nodes[half:], strict=True):
            ends = dict(pair)
            if len(ends) == 2 and all(node in live and node in slots for node in pair):
                joins[tuple(slots[end.name, ends[end.name]] for end in (bus, above))] = 1
    leaves = any((above.name, above.neutral) in one.live for one in bus.elements)
    if (bus.neutral or leaves) and not joins[NEUTRAL, NEUTRAL]:
        return None
    return joins if max(joins.sum(axis=0).max(), joins.sum(axis=1).max()) == 1 else None


def _inverse(matrix: Array, own: Array, bus: Bus) -> Array:
    inverse = np.zeros(matrix.shape, complex)
    block = matrix[np.ix_(own, own)]
    if not own.any() or np.linalg.cond(block) > 1 / ROUNDING:
        raise InputError(
            f"{bus.elements[0].name} leaves bus '{bus.name}' without a path to ground; "
            "keep its ppm_antifloat above 0"
        )
    inverse[np.ix_(own, own)] = np.linalg.inv(block)
    return inverse


def _clean(values: Array, scale: Array) -> Array:
    """Drop what a difference of large admittances leaves behind."""
    floor = ROUNDING * np.max(abs(scale))
    return values.real * (abs(values.real) > floor) + 1j * values.imag * (abs(values.imag) > floor)
