"""A research testbed for privacy in distributed power flow.

The public API is what `__all__` lists here and in `securepf.plugin`. The rest is internal.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# In a checkout, protocols/, attacks/ and experiments/ lie beside this package, not inside it.
if not Path(__file__).with_name("protocols").is_dir():
    __path__.append(str(Path(__file__).parent.parent))

if TYPE_CHECKING:
    from securepf.audit.transcript import read_log
    from securepf.audit.verify import Verification, verify
    from securepf.errors import InputError, LogError, RunError, SecurePFError
    from securepf.files.cases import load_case
    from securepf.files.profiles import ProfileFile
    from securepf.grid.model import Grid
    from securepf.privacy.attacks.finding import Finding, attack
    from securepf.privacy.attacks.score import Score
    from securepf.privacy.coalitions import Coalitions, coalitions
    from securepf.privacy.leakage import leakage
    from securepf.privacy.result import Leakage
    from securepf.registry import load_plugin
    from securepf.report.results import plot_history
    from securepf.report.series import series
    from securepf.report.studies import Experiment, compare, experiment, write_report
    from securepf.runs.history import History
    from securepf.runs.run import Run, run
    from securepf.solvers.convergence import Convergence, convergence
    from securepf.solvers.methods import solve
    from securepf.solvers.solution import Solution
    from securepf.studies.comparison import Comparison
    from securepf.studies.epsilon import EpsilonBound, epsilon_bound
    from securepf.studies.series.result import Series
    from securepf.studies.variants import Variant, contingencies, tap_sweep

# Imported on first use, so that `--help` need not wait for scipy.
_HOMES = {
    "audit.transcript": "read_log",
    "audit.verify": "Verification verify",
    "errors": "InputError LogError RunError SecurePFError",
    "files.cases": "load_case",
    "files.profiles": "ProfileFile",
    "grid.model": "Grid",
    "registry": "load_plugin",
    "report.results": "plot_history",
    "solvers.convergence": "Convergence convergence",
    "runs.history": "History",
    "solvers.methods": "solve",
    "solvers.solution": "Solution",
    "privacy.attacks.finding": "Finding attack",
    "studies.comparison": "Comparison",
    "runs.run": "Run run",
    "studies.variants": "Variant contingencies tap_sweep",
    "privacy.coalitions": "Coalitions coalitions",
    "report.series": "series",
    "studies.series.result": "Series",
    "privacy.leakage": "leakage",
    "privacy.result": "Leakage",
    "studies.epsilon": "EpsilonBound epsilon_bound",
    "privacy.attacks.score": "Score",
    "report.studies": "Experiment compare experiment write_report",
}

__all__ = [  # noqa: RUF022 (by topic)
    "load_case", "Grid", "ProfileFile", "solve", "Solution", "convergence", "Convergence",
    "run", "Run", "History", "plot_history", "verify", "Verification", "read_log", "load_plugin",
    "attack", "Finding", "Score", "leakage", "Leakage", "epsilon_bound", "EpsilonBound",
    "coalitions", "Coalitions", "series", "Series",
    "compare", "Comparison", "experiment", "Experiment", "write_report",
    "contingencies", "tap_sweep", "Variant",
    "SecurePFError", "InputError", "RunError", "LogError",
]  # fmt: skip

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for module, names in _HOMES.items():
            if name in names.split():
                return getattr(import_module(f"securepf.{module}"), name)
        raise AttributeError(f"module 'securepf' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
