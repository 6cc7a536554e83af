"""Many runs: sweeps, comparisons and the error budget, on local cores or a cluster."""

from ._accuracy_map import AccuracyMap, accuracy_map
from ._budget import ErrorBudget, error_budget
from ._plan import Plan, check_can_save_plan
from ._planner import plan, with_any_layout
from ._running import sweep
from ._sweep import Sweep

__all__ = [
    "AccuracyMap",
    "ErrorBudget",
    "Plan",
    "Sweep",
    "accuracy_map",
    "error_budget",
    "plan",
    "sweep",
]
