"""Estimates that need no motion: from one set of readings, on a grid, or by sampling."""

from ._estimates import (
    Evidence,
    as_position_fixes,
    maximum_a_posteriori,
    maximum_likelihood,
    minimum_mean_square_error,
    takes_fixes,
)
from ._fresh_fix import (
    Fix,
    fresh_fix,
    has_precise_sensors,
    is_nearly_straight,
    is_sharp,
    widest_prediction,
)
from ._grid import GridPosterior, posterior_on_grid, unit_grid
from ._monte_carlo import importance_sampling, monte_carlo
