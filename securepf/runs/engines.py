"""The ways to carry out a prepared run. Each fills in the traffic and returns parties' results."""

import inspect
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any, NamedTuple

from msgspec import structs

from securepf.audit.threat import parse_links
from securepf.errors import RunError
from securepf.parties.guard import guarded
from securepf.parties.interrupts import diverted_to, is_mid_message
from securepf.parties.link import Envelope, Observer
from securepf.parties.mistakes import users_frame
from securepf.runs.progress import Progress
from securepf.runs.recording import Recording
from securepf.runs.setup import Setup
from securepf.transports.faults import Faults, FaultySimulator
from securepf.transports.job import Job
from securepf.transports.simulator import Simulator, Traffic


class Session(NamedTuple):
    """A run that is under way."""

    setup: Setup
    recording: Recording
    traffic: Traffic  # for the engine to fill in
    observer: Observer | None
    progress: Progress


def by_messages(session: Session) -> Mapping[str, Any]:
    setup, recording, traffic, observer, progress = session
    with _logging(recording, progress) as report:
        if setup.faults == Faults():
            simulator = Simulator(traffic, lambda: report(str(traffic)))
        else:
            simulator = FaultySimulator(setup.faults, traffic, lambda: report(str(traffic)))
        journal, seed = recording.journals.__getitem__, setup.options.seed
        with guarded(setup.protocol.name, setup.limits):
            return recording.wiring.simulate(simulator, journal, setup.defences, seed, observer)


def compiled(session: Session) -> Mapping[str, Any]:
    setup, recording, traffic, observer, progress = session
    if not (engine := setup.protocol.hints.compiled):
        raise RunError(f"the protocol {setup.protocol.name} has no compiled engine")
    try:
        with _logging(recording, progress) as report:
            log = _logger(setup, recording)
            job = Job(setup.parties, setup.options.recorded, log, traffic, observer, report)
            return engine(job, setup.settings)
    finally:
        traffic.bytes += (setup.channel.overhead or 0) * traffic.messages


@contextmanager
def _logging(recording: Recording, progress: Progress) -> Iterator[Progress]:
    """Open the logs, and hold Ctrl-C back until progress is next reported, or the block ends.

    Between two records of one message it would leave logs that look forged. A second Ctrl-C is not
    held back, nor is one in a plug-in's own code, which may never get as far as a report.
    """
    pressed = threading.Event()

    def hold(number: int, frame: FrameType | None) -> None:
        again = pressed.is_set()
        pressed.set()
        if again or (_is_in_a_party(frame) and not is_mid_message(frame)):
            raise KeyboardInterrupt

    def report(text: str) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        progress(text)

    with diverted_to(hold):
        recording.open_journals()
        yield report
    if pressed.is_set():
        raise KeyboardInterrupt


def _is_in_a_party(frame: FrameType | None) -> bool:
    """The user's script, which started the run, is their own code too, but is no coroutine."""
    while frame := users_frame(frame):
        if frame.f_code.co_flags & inspect.CO_COROUTINE:
            return True
        frame = frame.f_back
    return False


def _logger(setup: Setup, recording: Recording) -> Callable[[Sequence[Envelope], bool], None]:
    """Seals and logs the messages that a compiled engine records, as their links would have."""
    ends = {name: seat.endpoint() for name, seat in recording.wiring.seats.items()}
    chosen = setup.options.record_links
    links = None if chosen is None else parse_links(setup.parties, chosen)
    seqs = Counter[tuple[str, str]]()

    def log(messages: Sequence[Envelope], gap: bool) -> None:
        if gap:  # a skipped number tells a reader that messages are missing here
            seqs.update(list(seqs))
        for m in messages:
            if links is None or {m.sender, m.receiver} in links:
                seq, payload = seqs[m.sender, m.receiver], m.frame
                seqs[m.sender, m.receiver] += 1
                frame = payload if m.local else ends[m.sender].seal(m.receiver, seq, payload)[1]
                sealed = structs.replace(m, seq=seq, frame=frame)
                recording.journals[m.sender].sent(sealed, payload, False)
                recording.journals[m.receiver].received(sealed, payload)

    return log
