"""Buses report to an operator, who applies the fast method of Wang, Wu, Xu, Li and Liu.

The paper claims no privacy. The protocol shows what its speed costs in accuracy.
"""

from securepf.plugin import Grid, Link, Party, Protocol, Settings
from securepf.solvers.fast import fast, fast_solution

from ._reporting import OperatorInput, OperatorResult, gathered, parties, serve


class FastSettings(Settings, frozen=True):
    corrected: bool = False


def plan(grid: Grid, settings: FastSettings) -> list[Party]:
    async def operator(me: OperatorInput, link: Link) -> OperatorResult:
        return await serve(link, lambda sbus: fast(me.network, sbus, settings.corrected))

    return parties(grid, operator)


FAST = Protocol(
    name="fast",
    summary="As central, but the operator solves without iterating (Wang, Wu, Xu, Li, Liu).",
    plan=plan,
    assemble=lambda grid, results: fast_solution(grid.network, grid.sbus, gathered(results)),
    settings=FastSettings,
)
