"""The `list` command."""

from typing import Any

from securepf.cli import console
from securepf.cli.options import Json, Plugins


def list_all(plugin: Plugins = None, json: Json = False) -> None:
    """Show protocols, channels, attacks, methods and cases.

    Example: securepf list
    """
    found = _catalogue()
    if json:
        console.print_json(found)
        return
    for group in ("protocols", "channels", "attacks"):
        print(f"{group.capitalize()}:")
        for name, entry in found[group].items():
            print(f"  {name}")
            console.say(entry["summary"], indent=6)
            for key, value in entry.items():
                if key != "summary" and value:
                    items = [f"{k}={v}" for k, v in value.items()] if key == "settings" else value
                    console.say(f"{key}: {', '.join(items)}", indent=6)
        print()
    console.say(f"Methods: {', '.join(found['methods'])}")
    console.say(f"Cases: {', '.join(found['cases'])}")


def _catalogue() -> dict[str, Any]:
    from securepf import registry
    from securepf.channels import CHANNELS
    from securepf.grid.cases import case_names
    from securepf.plugin import Attack, Protocol
    from securepf.runtime.codec import plain
    from securepf.solvers.methods import METHODS

    attacks = registry.available(Attack)
    return {
        "protocols": {
            name: {
                "summary": protocol.summary,
                "settings": plain(protocol.settings()),
                "channels": list(CHANNELS),
                "attacks": [a.name for a in attacks.values() if name in a.protocols],
            }
            for name, protocol in registry.available(Protocol).items()
        },
        "channels": {
            name: {"summary": channel.summary, "settings": plain(channel.settings())}
            for name, channel in CHANNELS.items()
        },
        "attacks": {name: {"summary": attack.summary} for name, attack in attacks.items()},
        "methods": list(METHODS),
        "cases": case_names(),
    }
