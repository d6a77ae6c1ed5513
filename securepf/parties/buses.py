"""One party for each bus, as most protocols have."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from securepf.errors import InputError, unknown
from securepf.grid.model import Grid, Network
from securepf.parties.codec import Record
from securepf.parties.party import Learns, Outputs, Party, Program

_OUTPUTS_BY_BUS = ("voltages", "injections", "prices", "generation")


def bus_parties(
    grid: Grid,
    program: Program,
    inputs: Iterable[Record],
    peers: Sequence[str] | Mapping[str, Sequence[str]],
    *,
    outputs: Collection[str] = (),
    learns: Learns | None = None,
    sums: bool = False,
) -> list[Party]:
    """A party such as `bus:4` for each bus, in the network's order, which holds that bus's secrets.

    `inputs` are in that order too. `peers` is one list for all, or a list under each party's name.
    `outputs` names the fields of `Outputs` to which each has a right at its own bus.
    """
    names, inputs = _names(grid.network), list(inputs)
    if len(inputs) != len(names):
        raise InputError(f"{len(names)} buses need an input each, and there are {len(inputs)}")
    fields, numbers = _output_fields(outputs), grid.network.buses.tolist()
    return [
        Party(
            name=name,
            program=program,
            input=me,
            peers=_peers_of(name, peers),
            buses=[number],
            outputs=Outputs(**dict.fromkeys(fields, (number,))),
            learns=learns,
            sums=sums,
        )
        for name, number, me in zip(names, numbers, inputs, strict=True)
    ]


def neighbours(network: Network) -> dict[str, list[str]]:
    """For each bus's party, those of the buses that share a branch with it. All are by name, and
    in the network's order."""
    names, lines = _names(network), network.branches
    joined = [set[int]() for _ in names]
    for source, target in zip(lines.source.tolist(), lines.target.tolist(), strict=True):
        joined[source].add(target)
        joined[target].add(source)
    return {name: [names[j] for j in sorted(joined[i] - {i})] for i, name in enumerate(names)}


def _names(network: Network) -> list[str]:
    return [f"bus:{label}" for label in network.labels.tolist()]


def _output_fields(outputs: Collection[str]) -> list[str]:
    if isinstance(outputs, Outputs):
        raise InputError('bus_parties takes the names of outputs, such as outputs=["voltages"]')
    fields = [outputs] if isinstance(outputs, str) else list(outputs)
    for field in fields:
        if field not in _OUTPUTS_BY_BUS:
            raise unknown("output of a bus", field, _OUTPUTS_BY_BUS)
    return fields


def _peers_of(name: str, peers: Sequence[str] | Mapping[str, Sequence[str]]) -> list[str]:
    own = peers.get(name) if isinstance(peers, Mapping) else peers
    if own is None:
        raise InputError(f"the peers have no entry for {name}")
    if isinstance(own, str) or not all(isinstance(peer, str) for peer in own):
        raise InputError(f'the peers of {name} must be a list of names, such as ["operator"]')
    return list(own)
