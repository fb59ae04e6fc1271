"""How a factored feeder responds to further vectors, one branch at a time."""

from mpopf.kernels.multiphase.branch import TRIAL, is_rated, pass_down, pass_up, to_parent
from mpopf.kernels.multiphase.net import Net
from mpopf.kernels.multiphase.root import root_response
from mpopf.kernels.runtime.jit import inline, routine
from mpopf.kernels.runtime.records import Rows, skip


@routine
def respond_to(
    net: Net, j: int, count: int, stride: int, vectors: Rows, responses: Rows, interior: bool
) -> None:
    """Write the bus's dw for each g, with the parent at rest, and carry the g up to the parent.

    Both hold `count` vectors, `stride` cells apart.
    """
    bus, above = net.buses[j], net.buses[max(net.buses[j].parent, 0)]
    n, rated, top = bus.n, is_rated(bus, interior), net.scratch
    for place in range(0, stride * count, stride):
        g, dw = skip(vectors, place), skip(responses, place)
        if bus.parent < 0:
            root_response(net, bus, g, dw, interior)
            continue
        pass_up(net, bus, g, dw, top, rated, False, TRIAL)
        for i in range(2 * above.n):
            g[i] = 0.0
        to_parent(net, bus, above, top, 1, g, 1)
        if rated:
            for i in range(2 * n):
                top[i] = 0.0
            pass_down(net, bus, top, dw, rated, False, TRIAL)


@inline
def carry_up(net: Net, j: int, count: int, stride: int, vectors: Rows, responses: Rows) -> None:
    respond_to(net, j, count, stride, vectors, responses, True)
