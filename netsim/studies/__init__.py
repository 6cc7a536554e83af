"""Many runs: sweeps, comparisons and the error budget, on local cores or a cluster."""

from ._budget import ErrorBudget, error_budget
from ._running import sweep
from ._sweep import Sweep

__all__ = ["ErrorBudget", "Sweep", "error_budget", "sweep"]
