"""The iteration of `mpc`, written for MPyC: three parties with Shamir shares, and no dealer.

MPyC's time goes into truncation, and grows with the fraction bits. So it gets half as many of them
as `mpc` has, and truncates once for each real number of a complex product, as `mpc` does.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

import numpy as np

import securepf
import securepf.plugin as pf
from securepf import workers
from securepf.parties.codec import pack, unpack
from securepf.transports import sockets
from securepf.transports.forks import forked

from ._measure import peer

FRACTION_BITS = 32
_PARTIES = 3
_LOOPBACK = "127.0.0.1"
_MAX_MISMATCH = 1e-6


class Job(pf.Record, frozen=True):
    case: str
    iterations: int
    ports: list[int]


class Solved(pf.Record, frozen=True):
    v: pf.Complexes
    converged: bool
    seconds: float  # from when all three are connected


def solve(case: str, iterations: int) -> Solved:
    """With a process for each party. They start as ours do, so each side imports securepf once."""
    names = [f"MPyC's party {index}" for index in range(_PARTIES)]
    with ThreadPoolExecutor(_PARTIES) as threads, forked(perform, names) as forks:
        ports = [unpack(fork.ask(pack(index)), int) for index, fork in enumerate(forks)]
        answers = [threads.submit(fork.ask, pack(Job(case, iterations, ports))) for fork in forks]
        solved = [unpack(answer.result(), Solved) for answer in as_completed(answers)]
        return solved[0]


def perform(data: bytes) -> bytes:
    """A task for a fork, in two steps: from its index to its port, and from a Job to the result.

    MPyC reads its options from the command line on import.
    """
    listener = sockets.listen(_LOOPBACK, 0)  # left to itself, MPyC would listen on every interface
    job = unpack(workers.exchange(pack(listener.getsockname()[1])), Job)
    places = [f"-P{_LOOPBACK}:{port}" for port in job.ports]
    sys.argv[1:] = [*places, f"-I{unpack(data, int)}", "--no-log", "--no-uvloop"]
    mpc = peer("mpyc.runtime").mpc
    serve = mpc._loop.create_server
    mpc._loop.create_server = lambda factory, **_: serve(factory, sock=listener)
    return pack(mpc.run(_timed(mpc, securepf.load_case(job.case), job.iterations)))


async def _timed(mpc: Any, grid: pf.Grid, iterations: int) -> Solved:
    async with mpc:
        await mpc.transfer(mpc.pid)  # so that all start together
        start = time.perf_counter()
        v, converged = await _power_flow(mpc, grid, iterations)
        return Solved(v, converged, time.perf_counter() - start)


async def _power_flow(mpc: Any, grid: pf.Grid, iterations: int) -> tuple[pf.Complexes, bool]:
    """A complex vector is all its real parts, then all its imaginary parts."""
    network, n, fixed = grid.network, len(grid.network), mpc.SecFxp(2 * FRACTION_BITS)
    pvpq, pq, pv = network.pvpq, network.pq, np.flatnonzero(network.kinds == pf.PV)
    y, inverse = _admittances(network), _inverse(network, pv)
    one = np.repeat([1, 0], n)

    def shared(z: pf.Complexes) -> Any:
        return fixed.array(np.append(z.real, z.imag), integral=False)

    def times(x: Any, z: Any) -> Any:
        matrices = np.stack((x[:n], -x[n:], x[n:], x[:n]), axis=1).reshape(n, 2, 2)
        return (matrices @ z.reshape(2, n).T.reshape(n, 2, 1)).reshape(n, 2).T.reshape(2 * n)

    def reached(v: Any) -> Any:
        s = times(v, y @ v)
        held = np.stack((v[pv], v[n + pv]), axis=1)
        squares = (held.reshape(-1, 1, 2) @ held.reshape(-1, 2, 1)).reshape(len(pv))
        return np.concatenate((s[pvpq], s[n + pq], squares))

    def exp(d: Any) -> Any:
        z = d / 8
        power = times(z, z / 2 + one) + one
        for _ in range(3):
            power = times(power, power)
        return power

    s = mpc.input(shared(grid.sbus), senders=0)
    setpoints = fixed.array(network.vm[pv] ** 2, integral=False)
    wanted = np.concatenate((s[pvpq], s[n + pq], setpoints))
    v = shared(network.vm * np.exp(1j * network.flat_angles()))
    for iteration in range(iterations):
        d = inverse @ (wanted - reached(v))
        v = times(v, exp(d) if iteration < 2 else d + one)
    f = (wanted - reached(v)) * round(1 / _MAX_MISMATCH)
    converged = await mpc.output(f @ f < 1)
    opened = np.asarray(await mpc.output(v), float)
    return opened[:n] + 1j * opened[n:], bool(converged)


def _admittances(network: pf.Network) -> pf.Floats:
    """From V to conj(Y V)."""
    y = pf.ybus(network).toarray()
    return np.block([[y.real, -y.imag], [-y.imag, -y.real]])


def _inverse(network: pf.Network, pv: pf.Ints) -> pf.Floats:
    """From the mismatches of P, Q and |V|^2 to d."""
    n, pvpq = len(network), network.pvpq
    powers, squares = pf.flat_jacobian(network).toarray(), np.diag(2 * np.tile(network.vm**2, 2))
    rows = np.vstack([powers[pvpq], powers[n + network.pq], squares[n + pv]])
    inverse = np.zeros((2 * n, len(rows)))
    inverse[np.append(n + pvpq, pvpq)] = np.linalg.inv(rows[:, np.append(pvpq, n + pvpq)])
    return inverse
