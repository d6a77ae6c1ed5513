"""`securepf coalitions`: the fewest parties that, together, learn more than their pooled floor.

Sizes are tried in turn. All coalitions of one size are analysed together, and share their replays.
"""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

from securepf.arrays import plain_numbers
from securepf.audit.folder import PathLike, RunFolder
from securepf.audit.threat import EAVESDROPPER, Names, Threat, role_of, split
from securepf.errors import InputError, unknown
from securepf.memo import remembering
from securepf.privacy.leakage import VerifiedRun, checked_budget
from securepf.privacy.result import NOT_MEASURED, Leakage
from securepf.runs.progress import Progress, silent
from securepf.shown import Plotted, Rows

MOST_COALITIONS = 1000  # of one size. Beyond that, so many are sampled:
SAMPLED = 200

Members = tuple[str, ...]


class SizeTried(NamedTuple):
    size: int
    coalitions: int  # that there are
    results: Mapping[Members, Leakage]  # of those that were analysed

    @property
    def sampled(self) -> bool:
        return len(self.results) < self.coalitions

    def judged(self, verdict: str) -> dict[Members, Leakage]:
        return {who: one for who, one in self.results.items() if one.verdict == verdict}


@dataclass(frozen=True, eq=False, repr=False)
class Coalitions(Plotted):
    """What each size that was tried showed. The search ends at the first size that leaks."""

    among: Members  # the parties that could join
    everyone: bool  # whether those are all
    tried: tuple[SizeTried, ...]

    @property
    def size(self) -> int | None:
        """Of the smallest that were found to leak."""
        return self.tried[-1].size if self.smallest else None

    @property
    def smallest(self) -> list[list[str]]:
        return [list(members) for members in self.tried[-1].judged("leaks")]

    @property
    def leaking(self) -> list[Leakage]:
        """What each of the `smallest` learns."""
        return list(self.tried[-1].judged("leaks").values())

    @property
    def unknown(self) -> list[Leakage]:
        return [one for tried in self.tried for one in tried.judged("unknown").values()]

    @property
    def cleared(self) -> int:
        """Up to this size, every coalition was analysed and is at its floor."""
        for tried in self.tried:
            if len(tried.judged("at-floor")) < tried.coalitions:
                return tried.size - 1
        return self.tried[-1].size

    @property
    def least_tested(self) -> Leakage | None:
        """Of the cleared coalitions that have twins, the one that met the fewest pairs."""
        cleared = (x for tried in self.tried[: self.cleared] for x in tried.results.values())
        return min((one for one in cleared if one.pairs), key=lambda one: one.pairs, default=None)

    @property
    def sampled(self) -> bool:
        return any(tried.sampled for tried in self.tried)

    def _summary(self) -> str:
        said = f"cleared up to {self.cleared}; {len(self.smallest):,} that leak"
        if any(one.trusted for tried in self.tried for one in tried.results.values()):
            said += "; some are trusted with nearly everything"
        return said

    def _rows(self) -> Rows:
        return [
            {"size": tried.size} | one._in_brief()
            for tried in reversed(self.tried)  # the size that leaks comes first
            for one in sorted(tried.results.values(), key=lambda one: one.verdict != "leaks")
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `coalitions --json` prints."""
        sizes = [
            {"size": tried.size, "coalitions": tried.coalitions, "analysed": len(tried.results)}
            | {verdict: len(tried.judged(verdict)) for verdict in ("at-floor", "unknown", "leaks")}
            for tried in self.tried
        ]
        return {key: getattr(self, key) for key in ("size", "smallest", "cleared", "sampled")} | {
            "among": list(self.among),
            "cleared_reason": self.least_tested.reason if self.least_tested else None,
            "sizes": sizes,
            "leaking": [one.to_dict() for one in self.leaking],
            "unknown": [{"adversary": x.adversary, "reason": x.reason} for x in self.unknown],
            "caveat": NOT_MEASURED,
        }


@plain_numbers
@remembering()
def coalitions(
    run: PathLike,
    *,
    most: int | None = None,
    among: Names | None = None,
    knows: Names | None = None,
    budget: float | None = None,
    progress: Progress | None = None,
) -> Coalitions:
    """Find the smallest coalitions that learn more than their pooled floor.

    `among` names the roles, or the parties, that may join one. Without `most`, the sizes go on
    until one leaks or has to be sampled. `budget` is that of `leakage`, for each size.
    """
    folder, progress = RunFolder.open(run), progress or silent
    manifest, budget = folder.manifest, checked_budget(budget, None)
    if most is not None and (not isinstance(most, int) or most < 1):
        raise InputError(f"the largest size is a number of parties, from 1; not {most}")
    names = _candidates(folder.names, among)
    progress("verifying the logs")
    logs = VerifiedRun(folder, Threat.parse(manifest, names, knows), apart=True)
    tried: list[SizeTried] = []
    for size in range(1, min(most or len(names), len(names)) + 1):
        count = math.comb(len(names), size)
        chosen = list(
            combinations(names, size) if count <= MOST_COALITIONS else _sample(names, size)
        )
        threats = [Threat.parse(manifest, members, knows) for members in chosen]
        _, found = logs.analysed(threats, budget, _titled(progress, len(chosen), size))
        tried.append(SizeTried(size, count, dict(zip(chosen, found, strict=True))))
        if tried[-1].judged("leaks") or (most is None and tried[-1].sampled):
            break
    return Coalitions(tuple(names), set(names) >= set(folder.names), tuple(tried))


def _candidates(parties: Sequence[str], among: Names | None) -> list[str]:
    if among is None:
        return list(parties)
    everyone, wanted = [*parties, EAVESDROPPER], split(among)
    roles = list(dict.fromkeys(map(role_of, everyone)))
    for role in wanted or [""]:
        if role not in roles and role not in everyone:
            raise unknown("role", role, roles)
    return [name for name in everyone if name in wanted or role_of(name) in wanted]


def _sample(names: Sequence[str], size: int) -> Iterator[Members]:
    """Each mix of roles takes its turn. So two servers among a hundred buses are not missed."""
    by_role: dict[str, list[str]] = {}
    for name in names:
        by_role.setdefault(role_of(name), []).append(name)
    mixes = [
        {role: mix.count(role) for role in mix}
        for mix in combinations_with_replacement(by_role, size)
        if all(mix.count(role) <= len(by_role[role]) for role in mix)
    ]
    source = random.Random(size)  # noqa: S311
    source.shuffle(mixes)
    found: set[Members] = set()
    while True:
        for mix in mixes:
            drawn = {name for role, n in mix.items() for name in source.sample(by_role[role], n)}
            members = tuple(name for name in names if name in drawn)
            if members not in found:
                found.add(members)
                yield members
            if len(found) == SAMPLED:
                return


def _titled(progress: Progress, count: int, size: int) -> Progress:
    return lambda text: progress(f"{text} ({count:,} coalitions of {size})")
