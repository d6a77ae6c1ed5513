"""The figure of epsilon against rounds."""

from pathlib import Path
from typing import Any

from securepf.report.figures import COLOURS, new_figure, save
from securepf.studies.epsilon import EpsilonBound


def plot_epsilon(found: EpsilonBound, file: Path) -> None:
    with new_figure() as figure:
        axes = figure.subplots()
        rounds, epsilons = zip(*found.curve, strict=True)
        axes.plot(rounds, epsilons, marker="o", ms=3, label="estimate")
        if found.claimed is not None:
            axes.axhline(found.claimed, color=COLOURS[2], ls="--", label="claim")
        if found.trials:
            style: dict[str, Any] = {"color": COLOURS[1], "ls": "", "marker": "^", "mfc": "none"}
            axes.plot(rounds[-1], found.lower_bound, label="lower bound from trials", **style)
        axes.set(xlabel="rounds watched", ylabel=f"epsilon, at delta {found.delta:g}")
        axes.set(xlim=(0, None), ylim=(0, None))
        axes.locator_params(axis="x", integer=True)
        figure.legend(loc="outside upper center", ncols=3, columnspacing=1)
        save(figure, file.with_suffix(""), [file.suffix[1:]])
