"""Writing a new user's first protocol."""

import re
import sys
from importlib.resources import files
from pathlib import Path

from securepf import registry
from securepf.errors import InputError
from securepf.parties.party import Protocol
from securepf.solvers.optimal import DISPATCH, POWER_FLOW, problem_named


def write_protocol(name: str, problem: str = POWER_FLOW) -> tuple[str, Path]:
    """The protocol's name, and its new file. `name` may start with a folder, or end in .py."""
    file = Path(f"{name.removesuffix('.py')}.py")
    if not re.fullmatch(r"[A-Za-z][\w-]*", file.stem, re.ASCII):
        raise InputError(
            f"{name!r} cannot name a protocol: use a letter, then letters, digits, - and _"
        )
    if file.stem in registry.available(Protocol):
        raise InputError(f"the protocol {file.stem!r} exists already; give yours another name")
    if file.stem in {*sys.stdlib_module_names, "numpy", "scipy", "securepf"}:
        raise InputError(f"{file} would hide Python's module {file.stem}; choose another name")
    source = "template.py" if problem_named(problem) == POWER_FLOW else "template_dispatch.py"
    template = files(__package__).joinpath(source).read_text(encoding="utf-8")
    template = template.replace(f'problem="{DISPATCH}"', f'problem="{problem}"')
    try:
        with file.open("x", encoding="utf-8") as new:
            new.write(template.replace("NAME", file.stem))
    except FileExistsError:
        raise InputError(f"{file} exists, and is never overwritten; choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from error
    return file.stem, file
