"""How buses set up, before their first iteration."""

import securepf.plugin as pf

from ._asynchronous import HastyBus
from ._bus import PHASOR, Bus, Form, Role, SummingBus
from ._records import BusInput
from ._tree import grow


async def meet_neighbours(me: BusInput, link: pf.Link, form: Form = PHASOR) -> Bus:
    """The set-up: swap Roles, grow the tree, and swap the voltages of a flat start."""
    link.broadcast(link.peers, Role(me.rank, me.kind))
    tree = await grow(link, me.rank if me.kind == pf.REF else None, me.va)
    roles = {peer: await link.receive(peer, Role) for peer in link.peers}
    kind = HastyBus if me.asynchronous else SummingBus if me.summed else Bus
    here = kind(me, link, form, roles, tree)
    await here.greet(here.neighbours)
    return here
