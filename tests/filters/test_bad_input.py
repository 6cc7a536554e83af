import numpy as np
import pytest
from support import NONLINEAR_FILTERS, scalar_model

from netsim.filters import ExtendedKalmanFilter, KalmanFilter, ParticleFilter, Tracker, resampling
from netsim.models import (
    Gaussian,
    LinearModel,
    Motion,
    NonlinearModel,
    PositionSensing,
    Readings,
    TrackingModel,
)

GOOD = {
    "F": np.eye(2),
    "H": np.eye(2),
    "Q": np.eye(2),
    "R": np.eye(2),
    "prior": Gaussian([0, 0], np.eye(2)),
}


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("F", np.eye(3), "shape"),
        ("H", np.ones((2, 3)), "shape"),
        ("Q", [[1, 0.5], [0, 1]], "not symmetric"),
        ("R", [[1, 2], [2, 1]], "not positive semi-definite"),
        ("R", np.diag([1e12, -1e-6]), "not positive semi-definite"),
        ("F", [[1, np.nan], [0, 1]], "NaN"),
        ("prior", (0, 1), "Gaussian"),
    ],
)
def test_a_bad_matrix_is_named(name, value, cause):
    with pytest.raises(ValueError, match=f"^{name} .*{cause}"):
        LinearModel(**GOOD | {name: value})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"ys": np.zeros((4, 3))}, "ys must have 2 readings"),
        ({"ys": [[0, np.inf]]}, "ys holds infinity in row 0"),
        ({"ys": [[0, 0]], "times": [1]}, "times was given, but the model does not depend on time"),
        ({"ys": [[0, 0]], "controls": [1]}, "controls: the model takes no control"),
    ],
)
def test_a_bad_series_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        KalmanFilter(LinearModel(**GOOD)).filter(**arguments)


@pytest.mark.parametrize("cls", [*NONLINEAR_FILTERS, ParticleFilter])
@pytest.mark.parametrize(("fault", "cause"), [(np.zeros(3), "shape"), (np.nan, "NaN")])
def test_a_bad_function_is_named_with_its_step(cls, fault, cause):
    def f(x):
        return x + 10 if x[0] < 15 else fault

    with pytest.raises(ValueError, match=f"^f returned {cause}.* at step 2"):
        cls(NonlinearModel(f, lambda x: x, 1e-4, 1e6, Gaussian(0, 1e-4))).filter(np.zeros(5))


@pytest.mark.parametrize("cls", NONLINEAR_FILTERS)
@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda xs: xs[:, 1:], "shape"),
        (lambda xs: "far", "'far', not numbers,"),
        (lambda xs: np.c_[xs[:, 1:], np.nan], "NaN or infinity"),
        (lambda xs: np.c_[-np.inf, xs[:, 1:]], "NaN or infinity"),
    ],
)
def test_a_bad_vectorised_function_is_named_with_its_step(cls, spoil, cause):
    def f(xs):
        return xs + 10 if xs.mean() < 15 else spoil(xs)

    model = NonlinearModel(f, lambda xs: xs, 1e-4, 1e6, Gaussian(0, 1e-4), vectorized=True)
    with pytest.raises(ValueError, match=f"^f returned {cause}.* at step 2"):
        cls(model).filter(np.zeros(5))


def test_a_users_exception_passes_through():
    with pytest.raises(ZeroDivisionError):
        NONLINEAR_FILTERS[0](NonlinearModel(lambda x: 1 // 0, np.sin, 1, 1, Gaussian(0, 1))).filter(
            [0]
        )


def test_the_kf_refuses_a_nonlinear_model():
    with pytest.raises(ValueError, match="model is not linear"):
        KalmanFilter(scalar_model(ParticleFilter)).filter([0])


@pytest.mark.parametrize("weights", [[0, 0], [1, np.nan], [2, -1], [np.inf, 1]])
def test_weights_that_cannot_be_normalised(weights):
    with pytest.raises(ValueError, match="weights cannot be normalised"):
        resampling.systematic(weights, np.random.default_rng(0))


def test_a_motion_that_fails_in_a_batch_of_steps_is_named_with_the_time():
    class Failing(Motion):
        vectorized = True

        def move(self, state, dt):
            return state * (np.nan if dt > 2 else 1.0)

        def covariance(self, dt):
            return np.eye(4) / dt  # so it must not be asked about a step of no length

    model = TrackingModel(Failing(), PositionSensing(1, 1.0), area=((0, 0), (9, 9)))
    times = np.array([1.0, 2, 3, 7])
    readings = Readings(times, [0, 1, 0, 1], np.ones(4))
    with pytest.raises(ValueError, match=r"Failing\.move returned NaN or infinity at 7 s"):
        list(Tracker(ExtendedKalmanFilter(model)).follow(times, readings, times, [1, 2, 3, 4]))
