"""Who learns what in `mpc`, and in its variants with a planted flaw."""

import pytest
import quick
from mpc_flaws import NO_ZERO_SHARING, REUSED_TRIPLE, SECRET_STOP
from toys import street

import securepf
from securepf.audit.folder import RunFolder
from securepf.audit.threat import Threat
from securepf.privacy.analysis import Request, analyse

SHORT, CHANNELS = {"iterations": 10}, ("plain", "aead")


@pytest.mark.slow
def test_only_those_who_must_not_collude_pass_the_floor():
    expected = {
        **dict.fromkeys(["server:1", "server:2", "dealer", "bus:3", "server:2,bus:3"], "at-floor"),
        **dict.fromkeys(["server:1,server:2", "server:1,dealer", "server:2,dealer"], "leaks"),
    }
    made = [securepf.run("mpc", street(), draw=1, channel=c, settings=SHORT) for c in CHANNELS]
    plain, hidden = map(RunFolder.open, made)
    runs = [(plain.manifest, who) for who in (*expected, "eavesdropper")]
    runs.append((hidden.manifest, "eavesdropper"))
    subjects = [(run, Threat.parse(run, who)) for run, who in runs]
    found = analyse(subjects, plain.truth().ran_on(), Request(budget=0))
    assert [one.verdict for one in found] == [*expected.values(), "leaks", "at-floor"]
    for one in found:
        wanted = 1 if one.verdict == "leaks" else one.floor_recovery
        assert one.recovery == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize(
    ("flawed", "adversary", "verdicts", "kind"),
    [
        (REUSED_TRIPLE, "server:1", {"leaks"}, "MaskedFactors"),
        (NO_ZERO_SHARING, "bus:3", {"unknown", "leaks"}, "OutputShare"),
        (SECRET_STOP, "server:1", {"leaks"}, "OpenedShare"),
    ],
)
@pytest.mark.slow
def test_a_planted_flaw_loses_the_verdict(flawed, adversary, verdicts, kind):
    run = securepf.run(flawed, street(), draw=1, settings=SHORT)
    found = quick.leakage(run, adversary)
    assert found.verdict in verdicts
    assert kind in {named for _, named in found.witnesses}
    assert not found.cut_short
