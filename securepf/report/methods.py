"""A paragraph that says how a study was made, to paste into a paper, and its references."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from securepf.report.outcomes import Outcome
from securepf.report.tables import escaped
from securepf.report.wording import SECRETS, counted, listed, named, recovered, secret_kinds
from securepf.studies.adversaries import EACH_ROLE, TAP, Adversary
from securepf.studies.experiment_file import shown_value
from securepf.studies.results import NameList, Result
from securepf.tolerances import DIGITS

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
_BUILT_IN_PROFILES = {
    "households": "a model of synthetic households",
    "simbench": "SimBench's household profiles (ODbL)",
}


class Design(NamedTuple):
    """What a study's results do not say of how they were made."""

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


def methods(design: Design, outcomes: Sequence[Outcome], results: Sequence[Result]) -> Methods:
    parts = [
        *_runs(design, outcomes, results),
        _secrets(design, results),
        *_threat(design, results),
        *_measures(results),
        *_modelled(results),
        _provenance(design),
    ]
    text = ""
    latex = ""
    entries: dict[str, str] = {}
    for part in parts:
        if isinstance(part, str):
            text += part
            latex += escaped(part)
        elif cited := part.entries:
            text += f" [{', '.join(cited)}]"
            latex += rf"~\cite{{{','.join(cited)}}}"
            entries |= cited
    return Methods(text, latex + "\n", "\n\n".join(entries.values()) + "\n")


def _runs(
    design: Design, outcomes: Sequence[Outcome], results: Sequence[Result]
) -> Iterator[str | _Cite]:
    papers = dict.fromkeys((one.protocol for one in outcomes), "")
    papers |= {one.protocol: about.bibtex for one in outcomes if (about := one.about)}
    yield "We ran the protocols " if len(papers) > 1 else "We ran the protocol "
    for k, (name, bibtex) in enumerate(papers.items()):
        if k > 0:
            yield " and " if k == len(papers) - 1 else ", "
        yield name
        yield _Cite(bibtex)
        if settings := _settings([one for one in results if one.setting.protocol_name == name]):
            yield f" ({settings})"
    channels = list(dict.fromkeys(result.setting.channel for result in results))
    noun = "channels" if len(channels) > 1 else "channel"
    yield f" on {listed(design.cases)}"
    if areas := list(dict.fromkeys(filter(None, (result.setting.areas for result in results)))):
        yield f", divided into {listed(areas)}"
    yield f", over the {noun} {listed(channels)}"
    defences = list(dict.fromkeys(result.setting.defence or "no defence" for result in results))
    if defences != ["no defence"]:
        yield f", with {listed(defences)}"
    if any(result.run.cost_gap is not None for result in results):
        yield ". Errors are against the central optimum, under MATPOWER's DC conventions"
    else:
        yield (
            ". Errors are the largest against a central Newton-Raphson power flow that follows "
            "MATPOWER's conventions"
        )
    yield _Cite(_MATPOWER)
    if any(r.run.model_error_va_deg not in (None, r.run.error_va_deg) for r in results):
        yield ", and model errors against the exact solution of a protocol's own linear model"
    yield ". "


def _settings(results: Sequence[Result]) -> str:
    """Of one protocol, with each value that a setting took. Older results know only their label."""
    values: dict[str, dict[str, None]] = {}
    for result in results:
        labelled = (part.partition("=")[::2] for part in result.setting.protocol.split()[1:])
        settings = dict(labelled) | (result.details.settings if result.details else {})
        for key, value in settings.items():
            if value is not None:
                values.setdefault(key, {})[shown_value(value)] = None
    return "; ".join(f"{key} = {', '.join(taken)}" for key, taken in values.items())


def _secrets(design: Design, results: Sequence[Result]) -> str:
    what = f"The secrets are the {listed([SECRETS[kind] for kind in secret_kinds(results)])}"
    if not design.draws:
        return f"{what}, as the case gives them. "
    if design.profiles:
        source = _BUILT_IN_PROFILES.get(design.profiles, f"the profiles in {design.profiles}")
        how = f"takes the loads at one time from {source}"
    elif design.factors:
        how = (
            f"scales each bus by its own mix of {counted(design.factors, 'Gaussian factor')}, "
            f"with a standard deviation of {100 * design.spread:g}%, and adds a little noise"
        )
    else:
        how = (
            "multiplies every nominal value by an independent Gaussian factor with a mean of 1 "
            f"and a standard deviation of {100 * design.spread:g}%, clipped at four deviations"
        )
    draws = counted(design.draws, "draw")
    each = "which" if design.draws == 1 else "each of which"
    means = ""
    if design.draws > 1:
        means = " Figures are means over the draws, with 95% Student intervals."
    return f"{what}. We made {draws} of them (seed {design.seed}), {each} {how}.{means} "


def _threat(design: Design, results: Sequence[Result]) -> Iterator[str]:
    def described(who: Adversary) -> str:
        return "a passive tap on every link" if who.is_tap else named(who)

    if any(result.leakage.recovery is not None for result in results):
        each_role = "every party acting alone, of whom we report the worst in each role"
    else:
        each_role = "the best-connected party of each role"
    phrases = []
    for label in design.adversaries:
        if label == EACH_ROLE:
            phrases += [described(TAP), each_role]
        else:
            phrases.append(described(Adversary.parse(label)))
    phrases = list(dict.fromkeys(phrases))
    subject = "The adversaries are" if len(phrases) > 1 else "The adversary is"
    yield f"{subject} {listed(phrases)}. "

    conduct = "follows the protocol (it is honest but curious)"
    if design.probe:
        conduct = f"follows the protocol, except for the active probe {design.probe}"
    attacks = [result.attack for result in results if result.attack.threat]
    if not attacks:
        yield f"An adversary {conduct}, pools all that it sees. "
        return
    known = ", or in other trials ".join(dict.fromkeys(attack.knowledge for attack in attacks))
    yield f"An adversary {conduct}, pools all that it sees, and knows {known}. "
    priors = ", or ".join(dict.fromkeys(_prior(attack.knows) for attack in attacks))
    yield f"Its prior is Gaussian, {priors}. "


def _prior(knows: NameList) -> str:
    if "history" in knows:
        return "fitted to past snapshots"
    if "nominal" in knows:
        return "with the mean and the deviation of the draws"
    return "centred on zero and as wide as the order of the injections"


def _measures(results: Sequence[Result]) -> Iterator[str]:
    if any(result.leakage.recovery is not None for result in results):
        yield (
            f"Recovery is the mean, over those of the other parties' {recovered(results)} that are "
            "secret and uncertain, of one minus the ratio of its posterior to its prior standard "
            "deviation. We compute it by replaying the run and linearising the adversary's view at "
            f"the true secrets, with each real number known to at most {DIGITS} significant "
            "digits. Where the view folds or jumps within the prior's range, it is instead what an "
            "attack achieves on draws held out. The floor is the recovery "
            "that the adversary's own inputs and rightful "
            "outputs give. "
        )
    else:
        yield "We report the errors of attacks, relative to that of the prior guess. "
    if any(result.leakage.verdict for result in results):
        yield (
            "Models that are trained on simulated draws attack what cannot be linearised, such as "
            "the number and length of messages. A view is at the floor only if, once masks and "
            "ciphertexts are struck out, it is the same for pairs of secrets that give the "
            "adversary the same inputs and rightful outputs. "
        )
    if any(result.leakage.lower_bound for result in results):
        yield "Where part of a view could not be analysed, its recovery is a lower bound. "
    yield "The timing of messages is not analysed. "


def _modelled(results: Sequence[Result]) -> Iterator[str | _Cite]:
    paillier = [result for result in results if result.run.encryptions or result.run.modelled]
    if paillier:
        yield "Paillier encryption"
        yield _Cite(_PAILLIER)
        if modelled := _protocols([result for result in paillier if result.run.modelled]):
            yield (
                f" was modelled in runs of {modelled}: their values and message sizes are real, "
                "but nothing was encrypted. "
            )
        else:
            yield " was carried out in full. "
    if any(result.run.insecure for result in results):
        yield "Some runs used settings that are not secure, such as short keys. "
    if counts := _protocols([result for result in results if "bytes" in result.run.estimated]):
        yield f"For some runs of {counts}, the traffic is extrapolated from the first iterations. "
    if any(result.run.estimated for result in results):
        yield "Times marked with ~ are estimated from counted operations. "


def _protocols(results: Sequence[Result]) -> str:
    names = list(dict.fromkeys(result.setting.protocol_name for result in results))
    return listed(names) if names else ""


def _provenance(design: Design) -> str:
    versions = listed([f"{name} {number}" for name, number in design.versions.items()])
    prints = listed([f"{hash_[:_SHOWN]} ({name})" for name, hash_ in design.fingerprints.items()])
    return f"The software was {versions}. The SHA-256 fingerprints start with {prints}."
