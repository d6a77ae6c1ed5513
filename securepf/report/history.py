"""The figure of a run's history."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from securepf.audit.folder import PathLike
from securepf.errors import InputError
from securepf.study.history import History

_MOST_LABELLED = 15


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"cannot create {path}: it exists already, or its folder does not")


def plot_history(history: History, file: PathLike) -> None:
    """Draw each bus's voltage and the largest residual, to a new .png, .svg or .pdf file."""
    check_figure_path(Path(file))
    figure = Figure(figsize=(7, 5), layout="constrained")
    voltage, residual = figure.subplots(2, sharex=True)
    voltage.set_prop_cycle(
        color=[f"C{i % 10}" for i in range(20)], linestyle=["-"] * 10 + ["--"] * 10
    )
    voltage.plot(history.iterations, history.vm_pu, linewidth=1, label=history.buses.tolist())
    voltage.set(ylabel="voltage (p.u.)")
    if len(history.buses) <= _MOST_LABELLED:
        figure.legend(title="bus", loc="outside right upper", frameon=False)
    largest = np.fmax.reduce(history.residual, axis=1)
    residual.semilogy(history.iterations, np.where(largest > 0, largest, np.nan), "k", linewidth=1)
    residual.set(xlabel="iteration", ylabel="largest mismatch or step")
    figure.savefig(Path(file), dpi=150)
