"""Properties that every protocol must have, over generated grids and partitions."""

import numpy as np
import pytest
from grids import SMALL_KEYS, branch, bus, cases, gen, grid_of, pypower, tables
from hypothesis import given, settings

import securepf
from securepf import plugin, registry
from securepf.testing import check

BUS_LEVEL = [
    ("gauss-seidel", {}),
    ("sa", {}),
    ("pa", {"schedule": "latest"}),
    ("pa", {"schedule": "synchronous"}),
    ("pa", {"schedule": "stepped"}),
]
DC = [("diakoptics", {}), ("diakoptics-secure", {})]
EXACT = [("central", {}), ("tree-newton", {}), ("blind", SMALL_KEYS), *BUS_LEVEL, *DC]
LINEAR = [("dacpf", {})]
ALL = [*EXACT, *LINEAR, ("fast", {})]
SINGLE = [
    name for name, one in registry.available(plugin.Protocol).items() if one.grids != "coupled"
]


def each(protocols):
    ids = ["-".join([name, chosen.get("schedule", "")]) for name, chosen in protocols]
    ids = [name.strip("-") for name in ids]
    return pytest.mark.parametrize(("protocol", "chosen"), protocols, ids=ids)


def solved(protocol, case, chosen, **options):
    solution = securepf.run(protocol, grid_of(case), settings=chosen, **options).solution
    assert solution.converged, solution.failure
    return solution


@each(EXACT)
@settings(max_examples=10)
@given(case=cases())
def test_it_agrees_with_pypower_and_balances_power(protocol, chosen, case):
    dc = (protocol, chosen) in DC
    ours, theirs = solved(protocol, case, chosen), pypower(case, "dc" if dc else "ac")
    assert (ours.va_deg - theirs["bus"][:, 8] + 180) % 360 == pytest.approx(
        180, abs=1e-9 if dc else 1e-3
    )
    assert ours.p_from_mw == pytest.approx(theirs["branch"][:, 13], abs=1e-8 if dc else 1e-3)
    if not dc:
        assert ours.vm_pu == pytest.approx(theirs["bus"][:, 7], abs=1e-5)
    in_shunts = case["bus"][:, 4] @ (np.ones(len(ours.buses)) if dc else ours.vm_pu**2)
    generated = theirs["gen"][:, 1].sum() if not dc else case["bus"][:, 2].sum() + in_shunts
    assert ours.p_mw.sum() == pytest.approx(generated - case["bus"][:, 2].sum(), abs=1e-3)
    assert ours.p_mw.sum() == pytest.approx(ours.losses_mw + in_shunts, abs=1e-8)


@pytest.mark.slow
@each(ALL + [(name, {}) for name in SINGLE if name not in dict(ALL)])
def test_it_passes_check(protocol, chosen):
    report = check(protocol, examples=2, settings=chosen, verdicts=False)
    assert {(one.grids, one.unconverged) for one in report.properties} == {(2, 0)}


@each(ALL)
@settings(max_examples=5)
@given(case=cases(most=6))
def test_messages_keep_to_the_links_and_are_all_counted(protocol, chosen, case):
    run = securepf.run(protocol, grid_of(case), settings=chosen)
    lines = [{f"bus:{f:.0f}", f"bus:{t:.0f}"} for f, t in case["branch"][:, :2]]
    messages = list(securepf.read_log(run, wire_only=True))
    for message in messages:
        ends = {message.sender, message.receiver}
        assert ends in lines or ends & {"operator", "coordinator", "keyholder"}
    counted = len(messages), sum(len(m.payload) for m in messages), messages[-1].round
    assert counted == (run.messages, run.bytes, run.rounds)


@each(EXACT)
def test_islands_are_solved_side_by_side(protocol, chosen):
    buses = [
        bus(1, 3),
        bus(2, pd=20),
        bus(3, pd=9),
        bus(4, pd=5, va=20),
        bus(5, 3, va=20),
        bus(6, 3),
    ]
    case = tables(buses, [gen(1), gen(5), gen(6)], [branch(1, 2), branch(2, 3), branch(4, 5)])
    central = securepf.solve(grid_of(case), "dc" if (protocol, chosen) in DC else "newton")
    assert solved(protocol, case, chosen).va_deg == pytest.approx(central.va_deg, abs=1e-4)


@each([*BUS_LEVEL, *LINEAR, ("diakoptics-secure", {})])
@settings(max_examples=3)
@given(case=cases(most=5))
def test_encrypted_sums_change_nothing_and_the_model_is_exact(protocol, chosen, case):
    options = {"channel": "paillier-sum", "settings": chosen | SMALL_KEYS}
    real = securepf.run(protocol, grid_of(case), **options)
    assert real.solution.va_deg == pytest.approx(solved(protocol, case, chosen).va_deg, abs=1e-8)
    options["settings"] |= {"mode": "modelled"}
    modelled = securepf.run(protocol, grid_of(case), **options)
    assert modelled.solution.va_deg.tolist() == real.solution.va_deg.tolist()
    assert (modelled.bytes, modelled.rounds, modelled.operations) == (
        real.bytes,
        real.rounds,
        real.operations,
    )
    assert (real.mode, modelled.mode) == ("real", "modelled")
