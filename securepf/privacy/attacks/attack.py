"""How an attack describes itself."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

from securepf.audit.view import View
from securepf.parties.party import Plugin
from securepf.privacy.estimate import Estimate


@dataclass(frozen=True, kw_only=True)
class Attack(Plugin):
    """`run` returns `prior(view)` if it finds nothing."""

    run: Callable[[View], Estimate]
    protocols: Collection[str] | None  # those whose messages it understands, or None for any
    by_default: bool = True  # whether it runs when no attack is named

    def applies_to(self, protocol: str) -> bool:
        return self.protocols is None or protocol in self.protocols
