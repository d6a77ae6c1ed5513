"""The grid, with each bus shaded by how much of its injection an adversary recovers."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from securepf.audit.folder import PathLike, RunFolder
from securepf.privacy.leakage import Leakage
from securepf.report import layout, symbols, typeface
from securepf.report.canvas import COLUMN, INK, PAGE, QUIET, WHITE, Canvas, Pen
from securepf.report.cells import ratio
from securepf.report.drawings import write_drawing
from securepf.report.wording import named, recovers
from securepf.studies.details import Sighting
from securepf.studies.store import Drawing
from securepf.studies.trials import Row

_FEW, _NUMBERED = 40, 150  # buses that a wide map holds, and that a column has room to number
_OWN, _NO_SECRET = Pen(symbols.ACCENT, 1.6, WHITE), Pen(QUIET, 0.5, WHITE, (1, 1))


def write_map(run: PathLike, found: Leakage, path: Path) -> None:
    """For `leakage --map`."""
    manifest = RunFolder.open(run).manifest
    network, one = Drawing.of(manifest.scenario.network), Sighting.of(found, manifest)
    name = f"{manifest.scenario.protocol} over {manifest.scenario.channel}"
    notes = [symbols.MODELLED] * manifest.modelled
    width = COLUMN if len(network.buses) <= _NUMBERED else PAGE
    write_drawing(recovery_map(name, network, one, notes, width), path)


def recovery_map(
    name: str, network: Drawing, one: Sighting, notes: Sequence[str], width: float = COLUMN
) -> Canvas:
    title = f"In {name}, {recovers(one.adversary, one.recovery, one.floor, one.may_be_more)}"
    canvas = symbols.titled(title, width)
    draw_grid(canvas, network, one.buses, one.own)
    symbols.scale(canvas, "recovery" + ", at least" * one.may_be_more)
    keys = [symbols.key("square", 3.5, _OWN, f"held by {named(one.adversary)}")] * bool(one.own)
    if any(share is None and i not in one.own for i, share in enumerate(one.buses)):
        keys.append(symbols.key("diamond", 3.2, _NO_SECRET, "no secret to recover"))
    symbols.legend(canvas, keys)
    unseen = [f"No bus is held by {named(one.adversary)}."] * (not one.own)
    return symbols.footnote(canvas, [*unseen, *[symbols.LOWER_BOUND] * one.may_be_more, *notes])


def attack_map(name: str, network: Drawing, draws: Sequence[Row]) -> Canvas:
    """Where recovery was not measured: what one adversary's attacks achieved."""
    rows = [row for row in draws if row["coalition"] == draws[0]["coalition"]]
    error, prior = (
        np.linalg.norm(
            np.array([[bus[key] for bus in row["buses"]] for row in rows], float), axis=0
        )
        for key in ("error_mw", "prior_error_mw")
    )
    shares = [1 - e / p if p > 0 and e >= 0 else None for e, p in zip(error, prior, strict=True)]
    own = [i for i, bus in enumerate(network.buses) if bus in rows[0]["own_buses"]]
    who = named(rows[0]["coalition"])
    canvas = symbols.titled(f"In {name}, what the attacks of {who} achieve", COLUMN)
    draw_grid(canvas, network, shares, own)
    symbols.scale(canvas, "share of the error removed")
    symbols.legend(canvas, [symbols.key("square", 3.5, _OWN, f"held by {who}")] * bool(own))
    return symbols.footnote(canvas, ["A better attack may get more."])


def draw_grid(
    canvas: Canvas, network: Drawing, shares: Sequence[float | None], own: Sequence[int]
) -> None:
    """Below all that is drawn so far. A bus whose share is None gets no shade."""
    count, columns = len(network.buses), canvas.width / COLUMN
    height = min(60 + 20 * count**0.5, 200) if count <= _FEW else min(180 + 1.5 * count, 400)
    radius = min(7.0, max(0.24 * (canvas.width * height / count) ** 0.5, 1.0))
    margin, edges = 1.4 * radius + 1, tuple((a, b) for a, b in network.edges)
    at = layout.placed(count, edges, canvas.width - 2 * margin, height, 2.7 * radius)
    points = [(x + margin, y + margin + canvas.height) for x, y in at.tolist()]
    canvas.lines(([points[a], points[b]] for a, b in edges), Pen("#8c8c8c", min(radius / 8, 0.6)))
    held = set(own)
    for i in sorted(range(count), key=held.__contains__):  # the adversary's come on top
        bus, share, ink = str(network.buses[i]), shares[i], INK
        if i in held:
            symbols.marker(canvas, points[i], "square", max(radius, 3), _OWN, f"bus {bus}: its own")
        elif share is None:
            symbols.marker(canvas, points[i], "diamond", radius, _NO_SECRET, f"bus {bus}")
        else:
            step = symbols.grade(share)
            pen, ink = Pen(INK, radius / 16, symbols.shade(step)), symbols.ink_on(step)
            canvas.disc(points[i], radius, pen, f"bus {bus}: {ratio(share)}")
        number = bus.rpartition("/")[2]
        size = min(7.0, 1.75 * radius / typeface.width(number, 1))
        if count <= _NUMBERED * columns and size >= 5:
            canvas.words(points[i], number, "middle", round(size, 1), ink)
    canvas.height += height + 2 * margin
