"""The Numba set-up, and the maths that compiled kernels are made of."""

from ._arrays import Array, Indices, as_covariances, as_finite, as_floats, as_matrices
from ._callbacks import Plain, UserFunction
from ._compiled import inline, kernel, matrix_kernel, summing_kernel
from ._functions import (
    ABSENT,
    Affine,
    Equation,
    Function,
    at_step,
    differentiate,
    evaluate,
    implements,
    tangents_at,
    values_at,
)
from ._linalg import cholesky, make_semidefinite, roots_of, solve_lower, solve_upper
from ._normal_draws import child_keys, standard_normal
from ._simd import log, log_normal_cdf

Stage = Equation
