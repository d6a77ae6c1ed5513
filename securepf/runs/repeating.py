"""Setting up a stored run again, with other secrets."""

from securepf.arrays import Floats
from securepf.audit.manifest import Manifest
from securepf.channels import find_channel
from securepf.channels.defences import Defences
from securepf.crypto.fixed_point import as_modelled
from securepf.parties.party import Protocol
from securepf.parties.settings import parse
from securepf.problems import problem_of
from securepf.runs.options import Options
from securepf.runs.roster import as_run
from securepf.runs.setup import Setup, with_noise
from securepf.transports.faults import Faults


def repeated(protocol: Protocol, run: Manifest, point: Floats) -> Setup:
    """With fresh noise. Paillier is modelled, which sends the same numbers without the wait."""
    scenario, problem = run.scenario, problem_of(run.public)
    channel = find_channel(scenario.channel)
    stored = {**protocol.settings.IF_NOT_STORED, **scenario.settings}
    given = stored | scenario.channel_settings | run.defences
    settings, carried, defences = parse(given, protocol.settings, channel.settings, Defences)
    settings, carried = as_modelled(settings), as_modelled(carried)
    grid = problem.join(point)
    (used,) = with_noise([grid], defences, None)
    engine = "compiled" if run.compiled else "messages"
    return Setup(
        protocol=protocol,
        options=Options(channel=channel.name, probe=scenario.probe, engine=engine),
        settings=settings,
        channel=channel,
        channel_settings=carried,
        defences=defences,
        faults=Faults(),
        nominal=problem.join(run.expectation.mean) if run.expectation else grid,
        problem=problem,
        expectation=run.expectation,
        grid=grid,
        earlier=[],
        used=used,
        parties=as_run(protocol.plan(used, settings), protocol, channel, scenario.probe),
    )
