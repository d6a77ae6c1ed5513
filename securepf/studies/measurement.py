"""Measuring a run's accuracy and cost, quickly enough for a comparison.

A short run is made in full. Where real Paillier would be slow it is modelled, and its time is
estimated. A run that is still long is made by the compiled engine, and two short runs over the
real channel show what each iteration costs.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from securepf.crypto.timing import estimated_seconds
from securepf.runs.run import Run, execute
from securepf.runs.setup import Setup, prepare
from securepf.transports.job import Compiled

SHORT = 4  # seconds, as forecast
_SAMPLED = 24  # iterations. The rounds of most runs repeat within a divisor of this.
_COUNTS = ("rounds", "messages", "bytes")


class Measured(NamedTuple):
    run: Run  # with the figures of the whole run, whatever part of it its folder holds
    estimated: tuple[str, ...] = ()  # those of its figures that were not measured
    limit: str | None = None  # if its folder holds only the start


def affordable(setup: Setup) -> Setup:
    """With Paillier modelled, if it would be slow."""
    if setup.paillier and setup.seconds() > SHORT:
        return _with_settings(setup, {"mode": "modelled"})
    return setup


def is_long(setup: Setup) -> bool:
    """Whether the compiled engine is to stand in for the run."""
    return Compiled.of(setup.protocol) is not None and setup.seconds() > SHORT


def measure(setup: Setup, path: Path) -> Measured:
    found = _extrapolated(setup, path) if is_long(setup) else Measured(execute(setup, path))
    if setup.mode == "real" or not setup.paillier:
        return found
    run = found.run
    seconds = run.seconds + estimated_seconds(run.operations, setup.key_pairs, setup.paillier)
    estimated = tuple(dict.fromkeys((*found.estimated, "seconds")))
    return found._replace(run=replace(run, seconds=seconds), estimated=estimated)


def _extrapolated(setup: Setup, path: Path) -> Measured:
    counted = setup.channel.overhead is not None  # the compiled engine counts for this channel
    options = replace(setup.options, engine="compiled")
    if not counted:
        options = replace(options, channel="plain", settings={})
    with TemporaryDirectory(prefix="securepf-") as temporary:
        scratch = Path(temporary)
        # `path` gets the compiled run if that went over the real channel, and else the sample.
        whole_path = path if counted else scratch / "whole"
        sample_path = scratch / "sample" if counted else path
        whole = execute(prepare(setup.protocol, setup.nominal, options), whole_path)
        iterations = whole.solution.iterations
        start = _capped(setup, 0, scratch / "start")
        sample = _capped(setup, min(_SAMPLED, iterations), sample_path)

    def scaled(before: float, after: float) -> int:
        return round(before + (after - before) * iterations / max(sample.solution.iterations, 1))

    if not counted:
        counts = {key: scaled(getattr(start, key), getattr(sample, key)) for key in _COUNTS}
        operations = {k: scaled(n, sample.operations[k]) for k, n in start.operations.items()}
        whole = replace(
            sample,
            solution=whole.solution,
            error_vm_pu=whole.error_vm_pu,
            error_va_deg=whole.error_va_deg,
            error_learns=whole.error_learns,
            operations=operations,
            rounds=counts["rounds"],
            messages=counts["messages"],
            bytes=counts["bytes"],
        )
    whole = replace(whole, seconds=sample.seconds * whole.messages / max(sample.messages, 1))
    if counted:
        return Measured(whole, ("seconds",))
    limit = f"the folder holds a run of {sample.solution.iterations} iterations only"
    return Measured(whole, (*_COUNTS, "encryptions", "decryptions", "seconds"), limit)


def _capped(setup: Setup, iterations: int, path: Path) -> Run:
    return execute(
        _with_settings(setup, {setup.protocol.setting_names.max_iterations: iterations}), path
    )


def _with_settings(setup: Setup, settings: Mapping[str, object]) -> Setup:
    options = replace(setup.options, settings={**setup.options.settings, **settings})
    return prepare(setup.protocol, setup.nominal, options)
