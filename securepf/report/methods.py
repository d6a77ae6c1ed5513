"""A paragraph that says how a study was made, to paste into a paper, and its references."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from securepf.audit.threat import EAVESDROPPER, split
from securepf.audit.view import DIGITS
from securepf.report.outcomes import Standing
from securepf.report.tables import escaped
from securepf.report.wording import counted, listed, named
from securepf.studies.coalitions import EACH_ROLE
from securepf.studies.trials import Row

_MATPOWER = r"""@article{zimmerman2011,
  author = {Zimmerman, R. D. and Murillo-S{\'a}nchez, C. E. and Thomas, R. J.},
  title = {{MATPOWER}: Steady-State Operations, Planning and Analysis Tools for Power Systems
           Research and Education},
  journal = {IEEE Transactions on Power Systems},
  volume = {26},
  number = {1},
  pages = {12--19},
  year = {2011},
  doi = {10.1109/TPWRS.2010.2051168},
}"""
_PAILLIER = r"""@inproceedings{paillier1999,
  author = {Paillier, Pascal},
  title = {Public-Key Cryptosystems Based on Composite Degree Residuosity Classes},
  booktitle = {Advances in Cryptology -- {EUROCRYPT} '99},
  pages = {223--238},
  publisher = {Springer},
  year = {1999},
  doi = {10.1007/3-540-48910-X_16},
}"""
_ENTRY = re.compile(r"^\s*@\w+\s*\{\s*([\w:.+/-]+)\s*,", re.MULTILINE | re.ASCII)
_SHOWN = 16  # digits of a fingerprint


class Design(NamedTuple):
    """What a study's rows do not say of how they were made."""

    cases: Sequence[str]
    adversaries: Sequence[str]
    draws: int  # 0 if the secrets are the case's own injections
    seed: int | None
    versions: Mapping[str, str]
    fingerprints: Mapping[str, str]
    spread: float
    factors: int = 0
    profiles: str | None = None
    probe: str | None = None


class _Cite(NamedTuple):
    bibtex: str

    @property
    def entries(self) -> dict[str, str]:
        starts = list(_ENTRY.finditer(self.bibtex))
        ends = [*(match.start() for match in starts[1:]), None]
        return {
            m[1]: self.bibtex[m.start() : e].strip() for m, e in zip(starts, ends, strict=False)
        }


class Methods(NamedTuple):
    text: str
    latex: str
    bibtex: str


def methods(design: Design, standings: Sequence[Standing], rows: Sequence[Row]) -> Methods:
    parts = [
        *_runs(design, standings, rows),
        _secrets(design),
        *_threat(design, rows),
        *_measures(rows),
        *_modelled(rows),
        _provenance(design),
    ]
    text, latex, entries = "", "", dict[str, str]()
    for part in parts:
        if isinstance(part, str):
            text, latex = text + part, latex + escaped(part)
        elif cited := part.entries:
            text, latex = f"{text} [{', '.join(cited)}]", latex + rf"~\cite{{{','.join(cited)}}}"
            entries = entries | cited
    return Methods(text, latex + "\n", "\n\n".join(entries.values()) + "\n")


def _runs(
    design: Design, standings: Sequence[Standing], rows: Sequence[Row]
) -> Iterator[str | _Cite]:
    papers = dict.fromkeys((one.protocol for one in standings), "")
    papers |= {one.protocol: about.bibtex for one in standings if (about := one.about)}
    yield f"We ran the protocol{'s' * (len(papers) > 1)} "
    for k, (name, bibtex) in enumerate(papers.items()):
        yield ("" if not k else " and " if k == len(papers) - 1 else ", ") + name
        yield _Cite(bibtex)
    channels = list(dict.fromkeys(row["channel"].partition(" ")[0] for row in rows))
    defences = list(dict.fromkeys(row.get("defence") or "no defence" for row in rows))
    defended = f", with {listed(defences)}" * (defences != ["no defence"])
    yield (
        f" on {listed(design.cases)}, over the channel{'s' * (len(channels) > 1)} "
        f"{listed(channels)}{defended}. Errors are the largest against a central "
        "Newton-Raphson power flow that follows MATPOWER's conventions"
    )
    yield _Cite(_MATPOWER)
    yield ". "


def _secrets(design: Design) -> str:
    if not design.draws:
        return "The secrets are the buses' net injections, as the case gives them. "
    if design.profiles:
        how = f"takes the loads at one time from the profiles in {design.profiles}"
    elif design.factors:
        how = (
            f"scales each bus by its own mix of {counted(design.factors, 'Gaussian factor')}, "
            f"with a standard deviation of {100 * design.spread:g}%, and adds a little noise"
        )
    else:
        how = (
            "multiplies every nominal P and Q by an independent Gaussian factor with a mean of 1 "
            f"and a standard deviation of {100 * design.spread:g}%, clipped at four deviations"
        )
    draws = counted(design.draws, "draw")
    each = "which" if design.draws == 1 else "each of which"
    means = " Figures are means over the draws, with 95% Student intervals." * (design.draws > 1)
    return (
        f"The secrets are the buses' net injections. We made {draws} of them "
        f"(seed {design.seed}), {each} {how}.{means} "
    )


def _threat(design: Design, rows: Sequence[Row]) -> Iterator[str]:
    def described(who: str) -> list[str]:
        if who == EACH_ROLE:
            alone = any(row["recovery"] is not None for row in rows)
            party = "every party acting alone, of whom we report the worst in each role"
            return [
                *described(EAVESDROPPER),
                party if alone else "the best-connected party of each role",
            ]
        return ["a passive tap on every link" if who == EAVESDROPPER else named(who)]

    adversaries = list(dict.fromkeys(one for who in design.adversaries for one in described(who)))
    yield f"The adversar{'ies are' if adversaries[1:] else 'y is'} {listed(adversaries)}. "
    conduct = "follows the protocol (it is honest but curious)"
    if design.probe:
        conduct = f"follows the protocol, except for the active probe {design.probe}"
    known = dict.fromkeys(row["threat"].partition(", knowing ")[2] for row in rows if row["threat"])
    knowing = f", and knows {', or in other trials '.join(known)}" * bool(known)
    yield f"An adversary {conduct}, pools all that it sees{knowing}. "
    knows = [set(split(row["knows"])) for row in rows if row["threat"]]
    priors = dict.fromkeys(map(_prior, knows))
    yield f"Its prior is Gaussian, {', or '.join(priors)}. " * bool(priors)


def _prior(knows: set[str]) -> str:
    if "history" in knows:
        return "fitted to past snapshots"
    if "nominal" in knows:
        return "with the mean and the deviation of the draws"
    return "centred on zero and as wide as the order of the injections"


def _measures(rows: Sequence[Row]) -> Iterator[str]:
    if any(row["recovery"] is not None for row in rows):
        yield (
            "Recovery is the mean, over the other parties' buses whose active injection is secret "
            "and uncertain, of one minus the ratio of its posterior to its prior standard "
            "deviation. We compute it by replaying the run and linearising the adversary's view at "
            f"the true secrets, with each real number known to at most {DIGITS} significant "
            "digits. The floor is the recovery that the adversary's own inputs and rightful "
            "outputs give. "
        )
    else:
        yield "We report the errors of attacks, relative to that of the prior guess. "
    if any(row["verdict"] for row in rows):
        yield (
            "Models that are trained on simulated draws attack what cannot be linearised, such as "
            "the number and length of messages. A view is at the floor only if all of it is "
            "constant, masked, encrypted to others or a rightful output. "
        )
    if any(row["lower_bound"] for row in rows):
        yield "Where part of a view could not be analysed, its recovery is a lower bound. "
    yield "The timing of messages is not analysed. "


def _modelled(rows: Sequence[Row]) -> Iterator[str | _Cite]:
    paillier = [row for row in rows if row["encryptions"] or row["mode"] == "modelled"]
    if paillier:
        yield "Paillier encryption"
        yield _Cite(_PAILLIER)
        if modelled := _protocols([row for row in paillier if row["mode"] == "modelled"]):
            yield (
                f" was modelled in runs of {modelled}: their values and message sizes are real, "
                "but nothing was encrypted. "
            )
        else:
            yield " was carried out in full. "
    if any(row["insecure"] for row in rows):
        yield "Some runs used settings that are not secure, such as short keys. "
    if counts := _protocols([row for row in rows if "bytes" in (row["estimated"] or "")]):
        yield f"For some runs of {counts}, the traffic is extrapolated from the first iterations. "
    if any(row["estimated"] for row in rows):
        yield "Times marked with ~ are estimated from counted operations. "


def _protocols(rows: Sequence[Row]) -> str:
    names = list(dict.fromkeys(row["protocol"].partition(" ")[0] for row in rows))
    return listed(names) if names else ""


def _provenance(design: Design) -> str:
    versions = listed([f"{name} {number}" for name, number in design.versions.items()])
    prints = listed([f"{hash_[:_SHOWN]} ({name})" for name, hash_ in design.fingerprints.items()])
    return f"The software was {versions}. The SHA-256 fingerprints start with {prints}."
