"""Turn the admittance between two buses into a ratio, a series impedance and two shunts."""

import numpy as np

from mpopf.case.errors import InputError
from mpopf.case.feeder import POSITIVE
from mpopf.case.table import Array, Row
from mpopf.readers.opendss.network import Bus, per_unit

ROUNDING = 1e-13  # of a matrix's largest entry


def is_balanced(matrix: Array) -> bool:
    """Positive-sequence voltages draw positive-sequence currents from each 3×3 block."""
    blocks = matrix.reshape(len(matrix) // 3, 3, -1, 3).transpose(0, 2, 1, 3)
    currents = blocks @ POSITIVE / POSITIVE
    return bool(abs(currents - currents[..., :1]).max() <= 1e-9 * abs(matrix).max())


def one_phase(matrix: Array, pattern: Array) -> Array:
    """The admittance between totals, where each bus's voltages follow `pattern`."""
    blocks = matrix.reshape(len(matrix) // 3, 3, -1, 3).transpose(0, 2, 1, 3)
    return blocks @ pattern @ pattern.conj()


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
    """`live` marks the phases that the parent has."""
    matrix = bus.admittance
    parent, transfer, child = matrix[:3, :3], matrix[3:, :3], matrix[3:, 3:]
    own = abs(transfer).max(axis=1) > ROUNDING * abs(transfer).max()
    joins = _conductor_pairs(bus, above)
    if joins is None:
        z = _inverse(child, own, bus)
        ratio = -z @ transfer
        y_parent, y_child = parent + transfer.T @ ratio, 0 * child
        own = own & bus.fed
        if _clean(ratio, ratio)[np.ix_(own, ~live)].any():
            raise InputError(
                f"{bus.elements[0].name} uses a phase that bus '{above.name}' does not have"
            )
    else:
        ratio = joins * above.base_kv / bus.base_kv
        series = -transfer @ np.linalg.pinv(ratio)
        y_parent, y_child = parent - ratio.T @ series @ ratio, child - series
        z = _inverse(series, own, bus)
        own = joins[:, live].any(axis=1)
    both = np.outer(own, own)
    return {
        "phases": own,
        "ratio": _clean(ratio, ratio) * np.outer(own, live),
        "z": z * both,
        "y_parent": _clean(y_parent, parent) * np.outer(live, live),
        "y_child": _clean(y_child, child) * both,
    }


def ratings(bus: Bus, above: Bus) -> Row:
    """Per phase, at both ends. Elements in parallel are full when the first of them is."""
    found = {"rating": np.full(2, np.inf), "nameplate": np.full(2, np.inf)}
    series = [element for element in bus.elements if len(element.buses) == 2]
    for element in series:
        share = 1.0
        if len(series) > 1:
            own = abs(per_unit([element], [above, bus])[3:, :3])
            place = np.unravel_index(own.argmax(), own.shape)
            share = own[place] / abs(bus.admittance[3:, :3][place])
        for key, amps in (("rating", element.amps), ("nameplate", element.nameplate)):
            limit = [amps.get(end.name, np.inf) / end.amps_per_unit for end in (above, bus)]
            found[key] = np.minimum(found[key], np.array(limit) / share)
    return found


def _is_line(bus: Bus) -> bool:
    return not any(element.winding_kv for element in bus.elements)


def _conductor_pairs(bus: Bus, above: Bus) -> Array | None:
    """Which of the parent's phases each phase continues, unless a transformer mixes them."""
    if not _is_line(bus):
        return None
    joins = np.zeros((3, 3))
    for element in bus.elements:
        half, live = len(element.nodes) // 2, element.live
        for pair in zip(element.nodes[:half], element.nodes[half:], strict=True):
            ends = dict(pair)
            if len(ends) == 2 and all(node in live and node[1] <= 3 for node in pair):
                joins[ends[bus.name] - 1, ends[above.name] - 1] = 1
    return joins if max(joins.sum(axis=0).max(), joins.sum(axis=1).max()) == 1 else None


def _inverse(matrix: Array, own: Array, bus: Bus) -> Array:
    inverse = np.zeros((3, 3), complex)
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
