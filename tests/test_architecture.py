import ast
from dataclasses import replace
from pathlib import Path

import pytest

import securepf
from securepf import plugin, registry, testing
from securepf.solvers.methods import METHODS

ROOT = Path(__file__).parent.parent
PLUG_INS = ("protocols", "attacks", "experiments")
# Each may import those before it.
LAYERS = (
    "errors garbage arrays tolerances cost memo shown edits grid files solvers parties problems "
    "sheets registry workers crypto channels "
    "audit transports runs replay privacy plugin studies testing report cli"
).split()


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            home = path.relative_to(ROOT).parts[: -node.level] if node.level else ()
            assert home or not node.level, f"{path} reaches out of its folder"
            base = ".".join(["securepf", *home] if home else [node.module])
            yield from (f"{base}.{alias.name}" for alias in node.names)


def layer(module):
    return next(
        (i for i, name in enumerate(LAYERS) if f"{module}.".startswith(f"securepf.{name}.")), -1
    )


def sources(folder):
    return sorted((ROOT / folder).rglob("*.py"))


def test_the_framework_imports_downwards_and_no_plug_in():
    for path in sources("securepf"):
        own = layer(".".join(path.relative_to(ROOT).with_suffix("").parts))
        for module in imports(path):
            assert not module.startswith(tuple(f"securepf.{name}." for name in PLUG_INS)), path
            assert own < 0 or layer(module) <= own, f"{path} imports {module}"


@pytest.mark.parametrize("folder", ["securepf/replay", "securepf/privacy"])
def test_replays_and_the_analysis_know_nothing_of_grids(folder):
    barred = tuple(f"securepf.{name}." for name in ("grid", "solvers", "files"))
    found = [(p.name, m) for p in sources(folder) for m in imports(p) if m.startswith(barred)]
    assert found == []


@pytest.mark.parametrize("folder", PLUG_INS)
def test_plug_in_folders_never_import_each_other(folder):
    others = tuple(f"securepf.{name}." for name in PLUG_INS if name != folder)
    assert [m for path in sources(folder) for m in imports(path) if m.startswith(others)] == []


def test_the_framework_names_no_plug_in():
    names = {*registry.available(plugin.Protocol), *registry.available(plugin.Attack)}
    names -= {*METHODS, *plugin.Outputs.__struct_fields__}
    for path in sources("securepf"):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        texts = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        matpowers = {"mpc"} if "files" in path.parts else set()  # its name for a case
        assert texts & names - matpowers == set(), path


@pytest.mark.parametrize("folder", ["protocols", "attacks"])
def test_built_in_plug_ins_import_only_what_a_users_may(folder):
    for path in sources(folder):
        family = ".".join(["securepf", *path.relative_to(ROOT).parts[:-1], ""])
        for module in (m for m in imports(path) if m.partition(".")[0] == "securepf"):
            public = module in {
                "securepf.plugin",
                *(f"securepf.plugin.{n}" for n in plugin.__all__),
            }
            assert public or module.startswith(family), f"{path} imports {module}"


def test_no_attack_can_open_a_file():
    barred = ("pathlib", "os", "io")
    assert [m for p in sources("attacks") for m in imports(p) if m.split(".")[0] in barred] == []


def test_a_protocols_flat_keywords_and_its_groups_are_one():
    sa = registry.find(plugin.Protocol, "sa")
    assert (sa.uses_events, sa.grids, sa.forecast) == (True, "single", sa.hints.forecast)
    other = replace(sa, uses_areas=True, history=2)
    assert other.accepts == replace(sa.accepts, areas=True) != sa.accepts
    assert (other.hints.history, other.history, other.compiled) == (2, 2, sa.compiled)
    with pytest.raises(TypeError, match="uses_area"):
        replace(sa, uses_area=True)


def test_phe_has_one_home_and_pickle_none():
    found = [
        (p.name, m.split(".")[0])
        for f in ("securepf", *PLUG_INS)
        for p in sources(f)
        for m in imports(p)
    ]
    assert {pair for pair in found if pair[1] in ("phe", "pickle")} == {("keys.py", "phe")}


@pytest.mark.parametrize("module", [securepf, plugin, testing])
def test_every_public_name_exists_and_is_documented(module):
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    assert [n for n in module.__all__ if getattr(module, n) is None or f"`{n}" not in manual] == []
