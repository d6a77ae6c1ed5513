"""A sequence diagram: a line down the page for each party, and an arrow for each message."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import NamedTuple

from securepf.audit.folder import PathLike, RunFolder
from securepf.audit.threat import EAVESDROPPER
from securepf.audit.transcript import Seen
from securepf.privacy.result import Leakage
from securepf.report import symbols, typeface
from securepf.report.canvas import COLUMN, FAINT, PAGE, QUIET, SIZE, Canvas, Pen, box
from securepf.report.figures import write_figure
from securepf.report.symbols import ACCENT, SMALL
from securepf.report.wording import named
from securepf.studies.details import Arrow, Recovered

_MOST_MESSAGES = 20_000
_ROW = 9.5  # a row's height, in points
_LANE = 27.0  # a lane's least width
_GUTTER = 76.0  # the width of the labels
_PALE = "#969696"  # so that what leaks stands out in greyscale too
_PENS = {
    "leaks": Pen(ACCENT, 1.5),
    "plain": Pen(_PALE, 0.6),
    "lost": Pen(_PALE, 0.6, dashes=(2, 1.5)),
}


class _Bundle(NamedTuple):
    """Messages of one round and kind, from one lane or to one lane, which share a line."""

    senders: frozenset[int]
    receivers: frozenset[int]
    style: str

    @property
    def span(self) -> range:
        lanes = self.senders | self.receivers
        return range(min(lanes), max(lanes) + 1)


class _Row(NamedTuple):
    round: int
    kind: str
    bundles: list[_Bundle]


def _sees(one: Recovered, sender: str, receiver: str) -> bool:
    return not {EAVESDROPPER, sender, receiver}.isdisjoint(one.who.members)


def _leaking(one: Recovered | None) -> Callable[[Arrow], bool]:
    """Whether a message's sender and kind are among those that the adversary's verdict rests on."""
    if one is None:
        return lambda m: False
    witnesses = set(one.witnesses)
    return lambda m: (m.sender, m.kind) in witnesses and _sees(one, m.sender, m.receiver)


def write_sequence(
    run: PathLike, messages: Iterable[Seen], found: Leakage | None, path: Path
) -> None:
    """For `log show --diagram`. With an adversary, it draws only what that one sees."""
    folder = RunFolder.open(run)
    manifest = folder.manifest
    scenario = folder.manifest.scenario
    one = Recovered.of(found, manifest) if found else None
    seen = (m for m in messages if not one or _sees(one, m.sender, m.receiver))
    arrows = list(map(Arrow.of, islice(seen, _MOST_MESSAGES)))
    title = f"Messages of {scenario.protocol} over {scenario.channel}"
    if one:
        title += f", as {named(one.who)} sees them"
    notes = []
    if manifest.partial:
        notes.append("The log holds only a part of the run.")
    if len(arrows) == _MOST_MESSAGES:
        notes.append(f"Only the first {len(arrows):,} were read.")
    write_figure(sequence(title, arrows, folder.names, one, notes, PAGE, 60).plot(), path)


def sequence(
    title: str,
    messages: Sequence[Arrow],
    parties: Sequence[str],
    adversary: Recovered | None,
    notes: Sequence[str],
    width: float = COLUMN,
    most_rows: int = 26,
) -> Canvas:
    """Of the first rounds of `messages`."""
    messages = sorted(messages, key=lambda m: m.round)  # a party may read a later one first
    canvas = symbols.titled(title, width)
    leaks = _leaking(adversary)
    focus = adversary.who.members if adversary else ()
    lane, names = _lanes(messages, parties, focus, leaks, int((width - _GUTTER) // _LANE))
    between = [m for m in messages if lane[m.sender] != lane[m.receiver]]
    every = list(_rows(between, lane, leaks))
    rows = _excerpt(every, most_rows)
    step = min((width - _GUTTER) / len(names), 70)
    xs = [_GUTTER + (k + 0.5) * step for k in range(len(names))]
    _draw_heads(canvas, names, xs, step, focus)
    _draw_rows(canvas, rows, xs)

    styles = {bundle.style for row in rows if row for bundle in row.bundles}
    keys = [symbols.line_key(_PENS["plain"], "sender", "disc", symbols.solid(_PALE))]
    keys.append(symbols.key("right", 2.2, symbols.solid(_PALE), "receiver"))
    if "lost" in styles:
        keys.append(symbols.line_key(_PENS["lost"], "lost"))
    if adversary and "leaks" in styles:
        how = "leaks to" if adversary.verdict == "leaks" else "may leak to"
        meaning = f"a kind that {how} {named(adversary.who)}"
        keys.append(symbols.line_key(_PENS["leaks"], meaning, "diamond", symbols.solid(ACCENT)))
    symbols.legend(canvas, keys)
    more = []
    if len(between) < len(messages):
        more.append("Messages among the others are left out.")
    if rows[-1:] != every[-1:]:
        more.append("The run goes on.")
    return symbols.footnote(canvas, [*_unmarked(adversary, "leaks" in styles), *more, *notes])


def _unmarked(adversary: Recovered | None, any_marked: bool) -> Iterator[str]:
    if adversary is None or adversary.verdict is None:
        yield "Which messages leak was not analysed."
        return
    who = named(adversary.who)
    if adversary.verdict == "at-floor":
        yield f"None of these tells {who} more than its floor."
    elif not any_marked:
        yield f"The verdict for {who} is {adversary.verdict}, but rests on none of these."
    if adversary.lower_bound:
        yield "Part of its view was not analysed, so unmarked messages may leak too."


def _lanes(
    messages: Sequence[Arrow],
    parties: Sequence[str],
    focus: Sequence[str],
    leaks: Callable[[Arrow], bool],
    most: int,
) -> tuple[dict[str, int], list[str]]:
    """Each party's lane, and the lanes' names. Those that matter least share the last."""
    traffic = Counter(party for m in messages for party in (m.sender, m.receiver))
    ranked = sorted(traffic, key=lambda party: (party not in focus, -traffic[party]))
    if len(ranked) <= most:
        kept = ranked
    else:  # the first party, and then its peers: a lane that talks to no other would show nothing
        near = [m for m in messages if ranked[0] in (m.sender, m.receiver)]
        peers = {party for m in near for party in (m.sender, m.receiver)}
        important = {*focus, ranked[0], *(m.sender for m in near if leaks(m))}
        kept = sorted(ranked, key=lambda p: (p not in important, p not in peers))[: most - 1]
    order = {name: i for i, name in enumerate(parties)}
    names = sorted(kept, key=lambda party: order.get(party, len(order)))
    lane = dict.fromkeys(traffic, len(names)) | {name: k for k, name in enumerate(names)}
    rest = len(traffic) - len(names)
    if rest:
        names.append(f"{rest} others")
    return lane, names or ["no messages"]


def _rows(
    messages: Sequence[Arrow], lane: Mapping[str, int], leaks: Callable[[Arrow], bool]
) -> Iterator[_Row]:
    for number, of_round in groupby(messages, lambda m: m.round):
        kinds: dict[str, dict[str, set[tuple[int, int]]]] = {}
        for m in of_round:
            style = "leaks" if leaks(m) else "lost" if m.lost else "plain"
            styles = kinds.setdefault(m.kind or "(encrypted)", {})
            styles.setdefault(style, set()).add((lane[m.sender], lane[m.receiver]))
        for kind, styles in kinds.items():
            bundles = (b for style, pairs in styles.items() for b in _bundles(pairs, style))
            yield from (_Row(number, kind, row) for row in _packed(bundles))


def _bundles(pairs: set[tuple[int, int]], style: str) -> Iterator[_Bundle]:
    """The largest broadcast or gathering first."""
    while pairs:
        ends = Counter((side, pair[side]) for pair in sorted(pairs) for side in (0, 1))
        (side, lane), _ = ends.most_common(1)[0]
        taken = {pair for pair in pairs if pair[side] == lane}
        senders, receivers = map(frozenset, zip(*taken, strict=True))
        yield _Bundle(senders, receivers, style)
        pairs = pairs - taken


def _packed(bundles: Iterator[_Bundle]) -> list[list[_Bundle]]:
    rows: list[list[_Bundle]] = []
    for bundle in bundles:
        free = (r for r in rows if all(set(b.span).isdisjoint(bundle.span) for b in r))
        row = next(free, None)
        if row is None:
            rows.append([bundle])
        else:
            row.append(bundle)
    return rows


def _excerpt(rows: Sequence[_Row], most: int) -> list[_Row | None]:
    """The first rows. If the first leak comes later, None stands for some that lead up to it."""
    leaks = (k for k, row in enumerate(rows) if any(b.style == "leaks" for b in row.bundles))
    first = next(leaks, 0)
    if first < most - 3:
        return list(rows[:most])
    return [*rows[: most // 2], None, *rows[first : first + most // 2 - 1]]


def _draw_heads(
    canvas: Canvas, names: Sequence[str], xs: Sequence[float], step: float, focus: Sequence[str]
) -> None:
    """A name that is too wide for its lane makes them all stand upright."""
    longest = min(max(typeface.width(name, SMALL) for name in names), 60)
    upwards = longest > step - 2
    canvas.height += longest + 6 if upwards else 12
    for name, x in zip(names, xs, strict=True):
        text = typeface.shortened(name, SMALL, 60)
        y = canvas.height - (4 if upwards else 7)
        canvas.words((x, y), text, "start" if upwards else "middle", SMALL, upwards=upwards)
        if name in focus:
            under = canvas.height - 1.5
            canvas.line([(x - 9, under), (x + 9, under)], Pen(ACCENT, 1.6))
    canvas.words((1, canvas.height - 7), "round", size=SMALL, colour=QUIET)
    canvas.words((24, canvas.height - 7), "message", size=SMALL, colour=QUIET)


def _draw_rows(canvas: Canvas, rows: Sequence[_Row | None], xs: Sequence[float]) -> None:
    top = canvas.height
    bottom = canvas.height + _ROW * len(rows)
    k = 0
    for band, (number, these) in enumerate(groupby(rows, lambda row: row and row.round)):
        y = top + k * _ROW
        k = k + len(list(these))
        if band % 2 == 0:
            canvas.line(box(0, y, canvas.width, top + k * _ROW), symbols.solid("#f2f2f2"))
        label = "…" if number is None else str(number)
        size = round(min(SIZE, 21 / typeface.width(label, 1)), 1)
        canvas.words((1, y + _ROW / 2), label, size=size)
    canvas.lines(([(x, top), (x, bottom)] for x in xs), Pen(FAINT, 1))
    for k, row in enumerate(rows):
        if row is None:
            continue
        y = top + (k + 0.5) * _ROW
        above = rows[k - 1] if k else None
        if above is None or (above.round, above.kind) != (row.round, row.kind):
            canvas.words((24, y), typeface.shortened(row.kind, SIZE, _GUTTER - 18))
        for bundle in row.bundles:
            _draw_bundle(canvas, bundle, xs, y)
    canvas.height = bottom + 3


def _draw_bundle(canvas: Canvas, bundle: _Bundle, xs: Sequence[float], y: float) -> None:
    pen = _PENS[bundle.style]
    leaks = bundle.style == "leaks"
    filled = symbols.solid(ACCENT if leaks else _PALE)
    canvas.line([(xs[bundle.span[0]] + 1.5, y), (xs[bundle.span[-1]] - 1.5, y)], pen)
    for sender in bundle.senders:
        shape, radius = ("diamond", 2.6) if leaks else ("disc", 1.7)
        symbols.marker(canvas, (xs[sender], y), shape, radius, filled)
    heads = {(r, "right" if s < r else "left") for s in bundle.senders for r in bundle.receivers}
    for receiver, shape in sorted(heads):
        symbols.marker(canvas, (xs[receiver], y), shape, 3 if leaks else 2.2, filled)
