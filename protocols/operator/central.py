"""The baseline that hides nothing: every bus tells an operator its injection."""

from securepf.plugin import Link, Protocol, ac_solution
from securepf.solvers.reference import newton_from_scratch

from ._reporting import OperatorInput, OperatorResult, gathered, parties, serve


async def operator(me: OperatorInput, link: Link) -> OperatorResult:
    """Learns every injection. Reveals to each bus its voltage."""
    return await serve(link, lambda sbus: newton_from_scratch(me.network, sbus))


CENTRAL = Protocol(
    name="central",
    summary="Every bus sends its injection to an operator, who solves by Newton's method.",
    plan=lambda grid, settings: parties(grid, operator),
    assemble=lambda grid, results: ac_solution(grid.network, *gathered(results)),
    grids="any",
)
