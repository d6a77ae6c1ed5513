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
    for group in ("defences", "faults", "methods", "experiments", "papers", "benchmarks", "cases"):
        console.say(f"{group.capitalize()}: {', '.join(found[group])}")


def _catalogue() -> dict[str, Any]:
    from securepf import registry
    from securepf.channels import CHANNELS
    from securepf.channels.defences import Defences
    from securepf.files.cases import case_names
    from securepf.parties.codec import plain
    from securepf.plugin import Attack, Protocol
    from securepf.sheets import Benchmark, Reproduction
    from securepf.solvers.methods import METHODS
    from securepf.studies.experiment_file import shipped
    from securepf.transports.faults import Faults

    attacks = registry.available(Attack)
    return {
        "protocols": {
            name: {
                "summary": protocol.summary,
                "settings": plain(protocol.settings()),
                "problem": [protocol.problem],
                "grids": [
                    f"{protocol.accepts.grids} grid"
                    if protocol.accepts.grids == "any"
                    else protocol.accepts.grids
                ],
                "channels": [
                    c.name for c in CHANNELS.values() if protocol.accepts.sums or not c.with_helpers
                ],
                "attacks": [a.name for a in attacks.values() if a.applies_to(name)],
            }
            for name, protocol in registry.available(Protocol).items()
        },
        "channels": {
            name: {"summary": channel.summary, "settings": plain(channel.settings())}
            for name, channel in CHANNELS.items()
        },
        "attacks": {name: {"summary": attack.summary} for name, attack in attacks.items()},
        "defences": plain(Defences()),
        "faults": plain(Faults()),
        "experiments": list(shipped()),
        "papers": list(registry.available(Reproduction)),
        "benchmarks": list(registry.available(Benchmark)),
        "methods": list(METHODS),
        "cases": case_names(),
    }
