"""The Numba set-up, and the maths that compiled kernels are made of."""

from ._ancestors import hand_minima_back
from ._angles import NO_ANGLES, compiled_wrapped, unwrap_cluster, wrapped
from ._arrays import (
    Array,
    Indices,
    Mask,
    as_covariances,
    as_finite,
    as_floats,
    as_matrices,
    as_seconds,
)
from ._binding import bound
from ._callbacks import JoinedFunctions, Plain, UserFunction, affine_form
from ._compiled import inline, kernel, matrix_kernel, summing_kernel, unrolled
from ._functions import (
    ABSENT,
    Affine,
    Equation,
    Function,
    at_step,
    differentiate,
    evaluate,
    implements,
    iterate,
    tangents_at,
    values_at,
)
from ._linalg import (
    cholesky,
    eliminate,
    is_plainly_gaussian,
    make_semidefinite,
    roots_of,
    solve_lower,
    solve_upper,
)
from ._normal_draws import child_keys, single_standard_normal, standard_normal
from ._products import Blas, blas_for, multiply
from ._simd import arctan2, exp, log, log_normal_cdf, take_logs
from ._vectors import add_scaled, copy_row, padded
