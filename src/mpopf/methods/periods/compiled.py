"""The compiled period solver, on either kind of network."""

import numpy as np

from mpopf.case.table import Array
from mpopf.kernels.ipm import net, period
from mpopf.kernels.runtime.lanes import LANES
from mpopf.methods.periods.base import PeriodSolver, ProximalTerm, SubproblemSolution
from mpopf.methods.periods.network import Network
from mpopf.models.problem import Operation

_SOLUTION_ROWS = [net.COST, net.BOUND, net.VIOLATION, net.MARGIN_PRICE]


class CompiledPeriods(PeriodSolver):
    def __init__(self, network: Network) -> None:
        super().__init__(network.problem)
        self._network = network
        self._report = np.zeros((net.REPORT_ROWS, network.problem.periods))  # of the last solve
        self._before_trial: list[tuple[Array, Array, Array]] = []

    def _run(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution:
        network, effort = self._network, self.effort
        self._forget_trial()
        if trial:
            self._remember()
        margin, last = (0.0, period.COLD) if trial else (effort.margin, period.EXCEEDING)
        last = last if effort.limits else period.FREE
        accuracy = period.Accuracy(float(effort.barrier), float(margin), last)
        output = net.Output(
            np.empty(proximal.slope.shape), np.empty(proximal.slope.shape), self._report
        )
        threads, records = network.threads, network.records
        network.solve_freely(threads, network.blocks, records, proximal, accuracy, output)
        if len(left := np.flatnonzero(self._report[net.NEXT_ATTEMPT, ::LANES])):
            network.solve_within_limits(threads, len(left), records, left, accuracy, output)
        return SubproblemSolution(output.power, output.price, *self._report[_SOLUTION_ROWS])

    def _remember(self) -> None:
        """The blocks in which a limit binds. The others need no multipliers to go on from."""
        (periods,) = self._report[net.BINDING].nonzero()
        if len(periods):
            records, blocks = self._network.records, np.unique(periods // LANES)
            arrays = [getattr(records, name) for name in (*self._network.changing, "limits")]
            periods = np.isin(np.arange(self._problem.periods) // LANES, blocks)
            self._before_trial = [(array, blocks, array[blocks]) for array in arrays]
            self._before_trial.append((self._report.T, periods, self._report.T[periods]))

    def _forget_trial(self) -> None:
        while self._before_trial:
            array, rows, values = self._before_trial.pop()
            array[rows] = values

    def _solve(self, proximal: ProximalTerm, trial: bool) -> SubproblemSolution:
        solved, failed = self._run(proximal, trial), self._report[net.CONVERGED] == 0
        return solved.failed(failed, proximal, self._problem.tariff.buy) if failed.any() else solved

    def operation(self) -> Operation:
        return self._network.operation(self._network.records, self._report[net.CONVERGED] > 0)
