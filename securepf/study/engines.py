"""The ways to carry out a prepared run. Each fills in the traffic and returns parties' results."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from msgspec import structs

from securepf.audit.threat import parse_links
from securepf.runtime.codec import copied
from securepf.runtime.job import Job
from securepf.runtime.link import Envelope, Observer
from securepf.runtime.simulator import Simulator, Traffic
from securepf.study.recording import Recording
from securepf.study.setup import Setup

Progress = Callable[[str], None]


def by_messages(
    setup: Setup,
    recording: Recording,
    traffic: Traffic,
    observer: Observer | None,
    progress: Progress,
) -> Mapping[str, Any]:
    simulator = Simulator(traffic, lambda: progress(str(traffic)))
    links = {party.name: recording.link(party, simulator.post, observer) for party in setup.parties}
    tasks = {p.name: p.program(copied(p.input), links[p.name]) for p in setup.parties}
    return simulator.run(tasks, links)


def compiled(
    setup: Setup,
    recording: Recording,
    traffic: Traffic,
    observer: Observer | None,
    progress: Progress,
) -> Mapping[str, Any]:
    assert setup.protocol.compiled and setup.channel.overhead is not None  # noqa: S101, PT018
    options, ends = (
        setup.options,
        {party.name: recording.endpoint(party) for party in setup.parties},
    )
    links = (
        None if options.record_links is None else parse_links(setup.parties, options.record_links)
    )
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

    job = Job(setup.parties, options.recorded, log, traffic, observer, progress)
    try:
        return setup.protocol.compiled(job, setup.settings)
    finally:
        traffic.bytes += setup.channel.overhead * traffic.messages
