"""The grid, with each bus shaded by how much of its injection an adversary recovers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from securepf.audit.folder import PathLike, RunFolder
from securepf.privacy.result import Leakage
from securepf.report import layout, symbols, typeface
from securepf.report.canvas import COLUMN, INK, PAGE, QUIET, WHITE, Canvas, Pen
from securepf.report.cells import ratio
from securepf.report.figures import write_figure
from securepf.report.wording import named, recovers
from securepf.studies.adversaries import Adversary
from securepf.studies.details import Recovered
from securepf.studies.results import Result
from securepf.studies.store import Topology

_FEW, _NUMBERED = 40, 150  # buses that a wide map holds, and that a column has room to number
_OWN = Pen(symbols.ACCENT, 1.6, WHITE)
_NO_SECRET = Pen(QUIET, 0.5, WHITE, (1, 1))


def write_map(run: PathLike, found: Leakage, path: Path) -> None:
    """For `leakage --map`."""
    manifest = RunFolder.open(run).manifest
    network = Topology.of(manifest.scenario.network)
    one = Recovered.of(found, manifest)
    name = f"{manifest.scenario.protocol} over {manifest.scenario.channel}"
    notes = [symbols.MODELLED] if manifest.modelled else []
    width = COLUMN if len(network.buses) <= _NUMBERED else PAGE
    write_figure(recovery_map(name, network, one, notes, width).plot(), path)


def recovery_map(
    name: str, network: Topology, one: Recovered, notes: Sequence[str], width: float = COLUMN
) -> Canvas:
    title = f"In {name}, {recovers(one.who, one.recovery, one.floor, one.may_be_more)}"
    canvas = symbols.titled(title, width)
    draw_grid(canvas, network, one.buses, one.own)
    symbols.scale(canvas, "recovery, at least" if one.may_be_more else "recovery")
    keys = []
    more = []
    if one.own:
        keys.append(symbols.key("square", 3.5, _OWN, f"held by {named(one.who)}"))
    else:
        more.append(f"No bus is held by {named(one.who)}.")
    if any(share is None and i not in one.own for i, share in enumerate(one.buses)):
        keys.append(symbols.key("diamond", 3.2, _NO_SECRET, "no secret to recover"))
    symbols.legend(canvas, keys)
    if one.may_be_more:
        more.append(symbols.LOWER_BOUND)
    return symbols.footnote(canvas, [*more, *notes])


def attack_map(name: str, network: Topology, draws: Sequence[Result]) -> Canvas:
    """Where recovery was not measured: what one adversary's attacks achieved."""
    first = draws[0].attack
    scores = [draw.attack.buses or () for draw in draws if draw.attack.coalition == first.coalition]
    errors = np.array([[bus.error_mw for bus in buses] for buses in scores], float)
    prior_errors = np.array([[bus.prior_error_mw for bus in buses] for buses in scores], float)
    error = np.linalg.norm(errors, axis=0)
    prior = np.linalg.norm(prior_errors, axis=0)
    shares = [1 - e / p if p > 0 and e >= 0 else None for e, p in zip(error, prior, strict=True)]
    own = [i for i, bus in enumerate(network.buses) if bus in (first.own_buses or ())]
    who = named(Adversary.of(first.coalition))
    canvas = symbols.titled(f"In {name}, what the attacks of {who} achieve", COLUMN)
    draw_grid(canvas, network, shares, own)
    symbols.scale(canvas, "share of the error removed")
    symbols.legend(canvas, [symbols.key("square", 3.5, _OWN, f"held by {who}")] if own else [])
    return symbols.footnote(canvas, ["A better attack may get more."])


def draw_grid(
    canvas: Canvas, network: Topology, shares: Sequence[float | None], own: Sequence[int]
) -> None:
    """Below all that is drawn so far. A bus whose share is None gets no shade."""
    count = len(network.buses)
    columns = canvas.width / COLUMN
    height = min(60 + 20 * count**0.5, 200) if count <= _FEW else min(180 + 1.5 * count, 400)
    radius = min(7.0, max(0.24 * (canvas.width * height / count) ** 0.5, 1.0))
    margin = 1.4 * radius + 1
    edges = tuple((a, b) for a, b in network.edges)
    at = layout.placed(count, edges, canvas.width - 2 * margin, height, 2.7 * radius)
    points = [(x + margin, y + margin + canvas.height) for x, y in at.tolist()]
    canvas.lines(([points[a], points[b]] for a, b in edges), Pen("#8c8c8c", min(radius / 8, 0.6)))
    held = set(own)
    for i in sorted(range(count), key=held.__contains__):  # the adversary's come on top
        bus = str(network.buses[i])
        share = shares[i]
        ink = INK
        if i in held:
            symbols.marker(canvas, points[i], "square", max(radius, 3), _OWN, f"bus {bus}: its own")
        elif share is None:
            symbols.marker(canvas, points[i], "diamond", radius, _NO_SECRET, f"bus {bus}")
        else:
            step = symbols.grade(share)
            pen = Pen(INK, radius / 16, symbols.shade(step))
            ink = symbols.ink_on(step)
            canvas.disc(points[i], radius, pen, f"bus {bus}: {ratio(share)}")
        number = bus.rpartition("/")[2]
        size = min(7.0, 1.75 * radius / typeface.width(number, 1))
        if count <= _NUMBERED * columns and size >= 5:
            canvas.words(points[i], number, "middle", round(size, 1), ink)
    canvas.height += height + 2 * margin
