"""The stages of DDP on this kind of network."""

from mpopf.kernels.ddp.hessian import Hessian
from mpopf.kernels.ddp.iteration import Horizon, stage_runner
from mpopf.kernels.ipm.net import Output
from mpopf.kernels.multiphase.net import Records
from mpopf.kernels.multiphase.solver import PASSES
from mpopf.kernels.runtime.jit import Part, kernel

_run = stage_runner(PASSES)


@kernel
def run_stage(
    part: Part, records: Records, horizon: Horizon, hessian: Hessian, output: Output
) -> None:
    for block in range(part.start, part.stop):
        _run(records, horizon, hessian, output, block, part.worker)
