"""The protocol of `securepf new`, with one line added that misbehaves."""

from pathlib import Path

import securepf

TEMPLATE = Path(securepf.__file__).parent / "studies/check/template.py"
PLACES = {
    "bus": '    link.send("operator", Injection(me.p))',
    "plan": "    buses = pf.bus_parties(",
    "assemble": "    va = [results",
    "import": "class BusInput",
}
FLOOD = 'while True: link.send("operator", Injection(0.0))'


def write_unruly(code, place="bus", folder=Path()):
    """Writes mine.py, and returns the file and line as an error should name them."""
    lines = ["import os, sys, time", *TEMPLATE.read_text().replace("NAME", "mine").splitlines()]
    at = next(i for i, line in enumerate(lines) if line.startswith(PLACES[place]))
    indent = "" if place == "import" else "    "
    lines[at:at] = [indent + line for line in code.splitlines()]
    (folder / "mine.py").write_text("\n".join(lines))
    return f"mine.py:{at + 1}"
