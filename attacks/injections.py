"""Reading injections off the wire, where a protocol sends them as they are."""

import numpy as np

from securepf.plugin import PQ, REF, Attack, Estimate, View, prior


def read(view: View) -> Estimate:
    n, found = len(view.buses), {}
    for message in view.first("BusState"):
        (i,) = view.positions_of(message.receiver)
        found[i], found[n + i] = message.fields["s"]
    for message in view.first("Injection"):  # exact, where the answer above is a solver's
        (i,) = view.positions_of(message.sender)
        p, q = message.fields["s"]
        found |= ({i: p} if view.kinds[i] != REF else {}) | (
            {n + i: q} if view.kinds[i] == PQ else {}
        )
    return prior(view).measured(list(found), np.array(list(found.values())), view.resolution)


INJECTIONS = Attack(
    name="injections",
    summary="Reads the injections that buses and the operator send each other.",
    run=read,
    protocols=("central",),
)
