"""The stages of DDP on this kind of network."""

from mpopf.kernels.ddp.hessian import Hessian
from mpopf.kernels.ddp.stages import Horizon, Stage, stage_runner
from mpopf.kernels.ipm.net import Found
from mpopf.kernels.jit import Part, kernel
from mpopf.kernels.multiphase.net import Records
from mpopf.kernels.multiphase.solver import PASSES

_run = stage_runner(PASSES)


@kernel
def run_stage(
    part: Part, records: Records, horizon: Horizon, hessian: Hessian, stage: Stage, found: Found
) -> None:
    for block in range(part.start, part.stop):
        _run(records, horizon, hessian, stage, found, block, part.worker)
