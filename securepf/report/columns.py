"""An experiment's tables, and the columns that they can have."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from securepf.arrays import finite
from securepf.privacy.verdict import SEVERITY
from securepf.report.cells import ABSENT, marked, number, percent, ranged, ratio, size, small
from securepf.report.cells import verdict as shown_verdict
from securepf.report.outcomes import most_severe
from securepf.report.tables import Table
from securepf.studies.results import AXES, SeriesResult
from securepf.studies.summary import Group, numbered, varying


class _Column(NamedTuple):
    heading: str
    cell: Callable[[Group], str]
    meaning: str = ""  # for the caption of a table that has it


def _mean(
    name: str,
    shown: Callable[[float], str],
    mark: str = "",
    is_marked: Callable[[Group], bool] = lambda group: False,
) -> Callable[[Group], str]:
    """The cell for one of a group's `Figures`."""

    def cell(group: Group) -> str:
        text = ranged(getattr(group.figures, name), shown)
        return marked(text, mark, text != ABSENT and is_marked(group))

    return cell


def _whole(value: float) -> str:
    return number(value, ".0f")


def _is_bound(group: Group) -> bool:
    return any(result.leakage.lower_bound for result in group.results)


def _may_be_more(group: Group) -> bool:
    return group.may_be_more


def _is_limited(group: Group) -> bool:
    return group.limited


def _local_recovery(group: Group) -> str:
    local = group.figures.local_recovery
    return ranged(local, ratio) if local.value > group.figures.recovery.value else ABSENT


def _epsilon(group: Group) -> str:
    for noise in (result.noise for result in group.results):
        if noise.epsilon_unbounded:
            return "unbounded"
        if noise.epsilon is not None:
            return marked(number(noise.epsilon, ".3g"), "≥", noise.epsilon_lower_bound)
    return ABSENT


def _verdict(group: Group) -> str:
    if not group.results:
        return ABSENT
    gravest = most_severe(group.results).leakage.verdict
    return shown_verdict(gravest, group.figures.floor_recovery.value)


def _floor_ratio(group: Group) -> str:
    return ranged(group.figures.floor_ratio, ratio) if group.attacked else ABSENT


def _mode(group: Group) -> str:
    if not group.results:
        return ABSENT
    run = group.results[0].run
    mode = run.mode or ABSENT
    return f"{mode}, insecure" if run.insecure else mode


def _series(group: Group) -> list[SeriesResult]:
    return [result.series for result in group.results if result.series.runs]


def _is_series_bound(group: Group) -> bool:
    return any(one.series_lower_bound for one in _series(group))


def _of_first_series(name: str, style: str) -> Callable[[Group], str]:
    return lambda group: next((number(getattr(x, name), style) for x in _series(group)), ABSENT)


def _series_verdict(group: Group) -> str:
    verdicts = (one.series_verdict or "unknown" for one in _series(group))
    gravest = max(verdicts, key=SEVERITY.__getitem__, default=None)
    return shown_verdict(gravest, group.figures.series_floor_recovery.value)


_AGAINST_NEWTON = "Errors are the largest against Newton's method."
_AGAINST_MODEL = "A model error is against the exact solution of the protocol's own model."
_AGAINST_OPTIMUM = "The cost gap is to the central optimum, as a share of it."
_OF_LEAKAGE = {
    "draws": _Column("draws", lambda group: str(len(group.results))),
    "recovery": _Column(
        "recovery",
        _mean("recovery", ratio, "≥", _may_be_more),
        "Recovery is the share of its doubt about others' secrets that a run removes.",
    ),
    "local_recovery": _Column(
        "local recovery",
        _local_recovery,
        "Local recovery is what slopes promise, and an attack may fall far short of it.",
    ),
    "floor_recovery": _Column("floor", _mean("floor_recovery", ratio)),
    "epsilon": _Column("epsilon", _epsilon),
    "verdict": _Column("verdict", _verdict),
    "exposed_share": _Column(
        "exposed, %",
        _mean("exposed_share", percent, "≥", _is_limited),
        "A bus is exposed if the view determines it, and an attack's estimate is right to 1%.",
    ),
    "recovered_share": _Column(
        "recovered, %",
        _mean("recovered_share", percent, "≥", _is_limited),
        "A bus is recovered if an attack's estimate is right to 1%, perhaps by chance.",
    ),
    "error_ratio": _Column(
        "attack error",
        _mean("error_ratio", ratio, "≤", _is_limited),
        "An attack's error is relative to the prior guess's.",
    ),
    "floor_ratio": _Column("floor error", _floor_ratio),
    "bits": _Column("bits", _mean("bits", _whole, "≥", _is_bound)),
    "floor_bits": _Column("floor bits", _mean("floor_bits", _whole)),
}
_OF_COST = {
    "mode": _Column("mode", _mode),
    "converged": _Column(
        "converged",
        lambda group: f"{group.converged}/{group.draws}",
        "Runs that reached their cap count in every mean.",
    ),
    "error_vm_pu": _Column("V error, p.u.", _mean("error_vm_pu", small), _AGAINST_NEWTON),
    "error_va_deg": _Column("angle error, deg", _mean("error_va_deg", small), _AGAINST_NEWTON),
    "model_error_vm_pu": _Column(
        "model error, p.u.", _mean("model_error_vm_pu", small), _AGAINST_MODEL
    ),
    "model_error_va_deg": _Column(
        "model error, deg", _mean("model_error_va_deg", small), _AGAINST_MODEL
    ),
    "cost_gap": _Column("cost gap", _mean("cost_gap", small), _AGAINST_OPTIMUM),
    "breach_mw": _Column("breach, MW", _mean("breach_mw", small)),
    "error_learns": _Column("error of what is learnt", _mean("error_learns", small)),
    "rounds": _Column("rounds", _mean("rounds", _whole)),
    "bytes": _Column("bytes", lambda group: size(finite(group.figures.bytes.value))),
    "seconds": _Column(
        "seconds",
        lambda group: number(group.figures.seconds.value, ".2f"),
        "Seconds are of all parties on one core.",
    ),
}
_OF_SERIES = {
    "runs": _Column("runs", _of_first_series("runs", "d")),
    "series_recovery": _Column(
        "last recovery",
        _mean("series_recovery", ratio, "≥", _is_series_bound),
        "The last recovery is of the last run's secrets.",
    ),
    "series_floor_recovery": _Column("last floor", _mean("series_floor_recovery", ratio)),
    "habit_recovery": _Column(
        "habit recovery",
        _mean("habit_recovery", ratio, "≥", _is_series_bound),
        "A habit is a bus's mean over all runs.",
    ),
    "floor_habit_recovery": _Column("habit floor", _mean("floor_habit_recovery", ratio)),
    "series_epsilon": _Column("epsilon of all runs", _of_first_series("series_epsilon", ".3g")),
    "series_verdict": _Column("verdict of all runs", _series_verdict),
}
COLUMNS = _OF_LEAKAGE | _OF_COST | _OF_SERIES


def tables(groups: Sequence[Group], chosen: Sequence[str], threat: str) -> list[Table]:
    """`chosen` are the columns of the user's own table, if there is to be one."""
    each_setting = list({group.setting: group for group in groups}.values())
    of_series = [group for group in groups if _series(group)]
    found = []
    if chosen:
        rows = each_setting if _OF_COST.keys() >= set(chosen) else groups
        found.append(_table("results", "Results", groups, rows, chosen, threat))
    leakage = _table("leakage", "Leakage", groups, groups, _filled(_OF_LEAKAGE, groups), threat)
    found.append(_with_reasons(leakage, groups))
    cost = _without_repeats(_filled(_OF_COST, groups), groups)
    found.append(_table("cost", "Accuracy and cost", groups, each_setting, cost, threat))
    if of_series:
        columns = _filled(_OF_SERIES, groups)
        found.append(_table("series", "A series of runs", groups, of_series, columns, threat))
    return found


def _filled(columns: dict[str, _Column], groups: Sequence[Group]) -> list[str]:
    """Those that have anything to show."""
    return [
        name
        for name, column in columns.items()
        if any(column.cell(group) != ABSENT for group in groups)
    ]


def _without_repeats(names: Sequence[str], groups: Sequence[Group]) -> list[str]:
    """If every protocol's model is Newton's, the errors against it are there already."""
    is_exact = all(
        result.run.model_error_va_deg in (None, result.run.error_va_deg)
        for group in groups
        for result in group.results
    )
    return [name for name in names if not (is_exact and name.startswith("model_"))]


def _what_all_share(groups: Sequence[Group]) -> str:
    """The labels and the settings that no row needs to repeat."""
    first, axes = groups[0], varying(groups) or ["protocol"]
    labels = [first.labels[axis] for axis in AXES if axis not in axes]
    return ", ".join(filter(None, [*labels, *first.naming.of_shared()]))


def _table(
    name: str,
    title: str,
    groups: Sequence[Group],
    rows: Sequence[Group],
    columns: Sequence[str],
    threat: str,
) -> Table:
    """A row starts with its setting's number, and with all that tells it from the other rows."""
    naming, number_of = groups[0].naming, numbered(groups)
    axes = varying(groups) or ["protocol"]
    fixed = _what_all_share(groups)
    caption = [f"{title} ({fixed})." if fixed else f"{title}."]
    caption.append("Means over the draws, with 95% intervals.")
    caption += dict.fromkeys(filter(None, (COLUMNS[column].meaning for column in columns)))
    if not _OF_COST.keys() >= set(columns):
        axes += ["adversary", *varying([group for group in groups if group.results], ["knows"])]
        caption.append(threat)
    cells = [
        [
            str(number_of[group.setting]),
            *(group.labels[axis] or ABSENT for axis in axes),
            *(COLUMNS[column].cell(group) for column in columns),
        ]
        for group in rows
    ]
    if any(cell.startswith(("≥", "≤")) for row in cells for cell in row):
        caption.append(
            "≥ and ≤ mark an attack or analysis that was left out or used only part of the view."
        )
    if "epsilon" in columns:
        deltas = (result.noise.epsilon_delta or 0 for group in rows for result in group.results)
        caption.append(
            "Epsilon is of the first draw and the worst bus, at a delta of up to "
            f"{max(deltas, default=0):g}."
        )
    headings = [
        "#",
        *axes,
        *(naming.of_column(column, COLUMNS[column].heading) for column in columns),
    ]
    return Table(name, " ".join(caption), headings, cells, text=range(1 + len(axes)))


def _with_reasons(table: Table, groups: Sequence[Group]) -> Table:
    """With a last column that refers to each verdict's reason, below the table."""
    reasons = [most_severe(g.results).leakage.reason if g.results else None for g in groups]
    number_of = {one: k for k, one in enumerate(dict.fromkeys(filter(None, reasons)), start=1)}
    if not number_of:
        return table
    return table._replace(
        headings=[*table.headings, "reason"],
        rows=[
            [*row, str(number_of[reason]) if reason else ABSENT]
            for row, reason in zip(table.rows, reasons, strict=True)
        ],
        notes=[f"Reason {k}: {reason}." for reason, k in number_of.items()],
    )
