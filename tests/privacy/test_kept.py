"""The verdicts and figures of every built-in protocol and every pair stay as `kept.csv` has them.

They guard against a change that nobody meant. If you show that one was wrong, write the table anew
with `PYTHONPATH=tests python tests/privacy/test_kept.py`, and say why in the commit.
"""

import csv
from pathlib import Path

import pytest
from pairs import PAIRS
from toys import protocol, street

import securepf
from securepf import registry
from securepf.plugin import Protocol

TABLE = Path(__file__).with_name("kept.csv")
FIGURES = ("recovery", "floor_recovery")


# Over aead a tap sees only counts and lengths. These stand for runs of fixed and of varying length.
SEALED = ("admm", "blind", "central", "diakoptics-secure", "mpc")


def of_built_in(name):
    """Every party and a tap over plain links, and a tap over encrypted ones."""
    accepts = registry.find(Protocol, name).accepts
    case = "tang-a1" if accepts.grids == "coupled" else "case14"
    options = {"draw": 1, "settings": {"mode": "modelled"} if name == "blind" else {}}
    plain = securepf.run(name, case, **options)
    for found in securepf.leakage(plain, "each").parties:
        yield found.adversary, found
    yield "tap", securepf.leakage(plain, "eavesdropper")
    if name in SEALED:
        sealed = securepf.run(name, case, channel="aead", **options)
        yield "tap over aead", securepf.leakage(sealed, "eavesdropper")


def of_pair(name):
    sound, flawed, _, *adversaries = PAIRS[name]
    toys = {"sound": sound, "flawed": flawed}
    for (label, toy), adversary in zip(toys.items(), adversaries or "aa", strict=True):
        yield label, securepf.leakage(securepf.run(protocol(toy), street(), draw=1), adversary)


def rows(name):
    for who, found in of_pair(name) if name in PAIRS else of_built_in(name):
        figures = {key: f"{getattr(found, key):.3f}" for key in FIGURES}
        yield {"protocol": name, "adversary": who, "verdict": found.verdict, **figures}


NAMES = [*(k for k, one in registry.available(Protocol).items() if one.is_power_flow), *PAIRS]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_verdicts_and_figures_are_as_kept(name):
    with TABLE.open(encoding="utf-8", newline="") as file:
        kept = [row for row in csv.DictReader(file) if row["protocol"] == name]
    for now, before in zip(rows(name), kept, strict=True):
        assert (now["adversary"], now["verdict"]) == (before["adversary"], before["verdict"])
        for key in FIGURES:
            assert float(now[key]) == pytest.approx(float(before[key]), abs=0.02, nan_ok=True), now


if __name__ == "__main__":
    with TABLE.open("w", encoding="utf-8", newline="") as file:
        columns = ["protocol", "adversary", "verdict", *FIGURES]
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        for name in NAMES:
            writer.writerows(rows(name))
            file.flush()
