"""No modules of the plug-ins import each other in a circle, even late or only for their types."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def modules_in(root, folders):
    """Each file, by the name under which it is installed."""
    found = {}
    for folder in folders:
        for path in sorted((root / folder).rglob("*.py")):
            name = ".".join(["securepf", *path.relative_to(root).with_suffix("").parts])
            found[name.removesuffix(".__init__")] = path
    return found


def imported_by(name, modules):
    path = modules[name]
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                submodule = f"{base}.{alias.name}"
                yield submodule if submodule in modules else base


def circle_in(root, *folders):
    """The modules of one circle, or none."""
    modules = modules_in(root, folders)
    assert modules
    try:
        TopologicalSorter({name: set(imported_by(name, modules)) for name in modules}).prepare()
    except CycleError as error:
        return error.args[1]
    return []


def test_the_plug_ins_have_no_circle_of_imports():
    assert circle_in(ROOT, "protocols", "attacks") == []


@pytest.mark.parametrize(
    "way_back",
    [
        "from .a import x",
        "from . import a",
        "from ..family.a import x",
        "import securepf.protocols.family.a",
        "from securepf.protocols.family import a",
        "def late():\n    from .a import x",
        "if TYPE_CHECKING:\n    from .a import X",
    ],
)
def test_a_circle_is_found_however_it_is_written(tmp_path, way_back):
    family = tmp_path / "protocols" / "family"
    family.mkdir(parents=True)
    for name, text in {"__init__": "", "a": "from . import b", "b": "from .c import y"}.items():
        (family / f"{name}.py").write_text(text)
    assert circle_in(tmp_path, "protocols") == []
    (family / "c.py").write_text(way_back)
    assert {name.rpartition(".")[2] for name in circle_in(tmp_path, "protocols")} == {"a", "b", "c"}


def test_a_run_by_messages_does_not_import_numba():
    code = "import sys, securepf; securepf.run('pa', 'case4gs'); sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
