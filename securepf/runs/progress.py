"""Telling the user how far a long piece of work has come."""

import time
from collections.abc import Callable

Progress = Callable[[str], None]
_BAR = 20  # characters
# An estimate is given only from so many reports over so many seconds, at a steady pace.
_FEWEST_REPORTS = 4
_FEWEST_SECONDS = 5
_LEAST_SHARE = 0.02
_UNSTEADY = 1.5  # the ratio between the paces of the earlier and the later half


def silent(text: str) -> None:
    """The Progress that shows nothing."""


class Steps:
    """The Progress of a job in several steps, with one bar for all that never goes back."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._done = 0.0
        self._start = 0.0  # of this step, as a share of the job
        self._end = 0.0

    @classmethod
    def of(cls, progress: Progress) -> "Steps":
        return progress if isinstance(progress, cls) else cls(progress)

    def begin(self, text: str, end: float) -> None:
        """The last step is over. The next fills the bar up to the share `end`."""
        self._start = self._end
        self._end = end
        self(text)

    def __call__(self, text: str, share: float = 0) -> None:
        """`share` is what is done of this step."""
        self._done = max(self._done, self._start + share * (self._end - self._start))
        self._progress(f"{_drawn(self._done)} {text}")


def bar(progress: Progress, stage: str) -> Callable[[float], None]:
    """Takes the share that is done, and shows it with the time that is left, once that is known."""
    pace = _Pace()

    def show(share: float) -> None:
        left = pace.seconds_left(share, time.monotonic())
        estimate = "" if left is None else f", about {_in_words(left)} left"
        if isinstance(progress, Steps):
            progress(f"{stage}{estimate} in this step" if estimate else stage, share)
        else:
            progress(f"{_drawn(share)} {stage}{estimate}")

    return show


class _Pace:
    """It is measured from the first report on, since a start is often slow."""

    def __init__(self) -> None:
        self._reports: list[tuple[float, float]] = []

    def seconds_left(self, share: float, now: float) -> float | None:
        self._reports.append((share, now))
        first, start = self._reports[0]
        middle, then = self._reports[len(self._reports) // 2]
        if len(self._reports) < _FEWEST_REPORTS or now - start < _FEWEST_SECONDS:
            return None
        if share - first < _LEAST_SHARE or not first < middle < share < 1:
            return None
        earlier = (then - start) / (middle - first)
        later = (now - then) / (share - middle)
        if max(earlier, later) > _UNSTEADY * min(earlier, later):
            return None
        return (1 - share) * (now - start) / (share - first)


def _drawn(share: float) -> str:
    return f"[{('#' * int(share * _BAR)).ljust(_BAR, '-')}] {share:4.0%}"


def _in_words(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} min"
