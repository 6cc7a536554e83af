"""Särkkä and Svensson, Bayesian Filtering and Smoothing, 2nd ed.: the authors' saved outputs."""

import json

import numpy as np
import pytest
from support import GAUSSIAN_FILTERS, NONLINEAR_FILTERS, cv_noise, cv_transition

from netsim.models import Gaussian, LinearModel, NonlinearModel


def series(shared, name):
    data = json.loads((shared / "data/textbook" / name).read_text())
    return np.array(data["X"]).T, np.array(data["Y"]).T


def rmse(track, states, columns):
    return np.sqrt(np.mean(np.sum((track.means - states)[:, :columns] ** 2, axis=1)))


@pytest.mark.parametrize("cls", GAUSSIAN_FILTERS)
def test_car(shared, cls):
    states, ys = series(shared, "car_track.json")
    prior = Gaussian([0, 0, 1, -1], np.eye(4))
    model = LinearModel(cv_transition(0.1), np.eye(2, 4), cv_noise(0.1), 0.25 * np.eye(2), prior)
    assert rmse(cls(model).filter(ys), states, 2) == pytest.approx(0.4253824661, abs=1e-8)
    assert rmse(cls(model).smooth(ys), states, 2) == pytest.approx(0.2649710464, abs=1e-8)


PENDULUM = [
    ({}, 0.1683085906, 0.0574462025),
    ({"kappa": 1}, 0.0952439213, 0.0366175554),
    ({}, 0.1141966031, 0.0406462423),
    ({"order": 5}, 0.0998062422, 0.0371018198),
]


@pytest.mark.parametrize(("cls", "published"), list(zip(NONLINEAR_FILTERS, PENDULUM, strict=True)))
def test_pendulum(shared, cls, published):
    states, ys = series(shared, "pendulum.json")
    settings, filtered, smoothed = published
    model = NonlinearModel(
        f=lambda x: np.array([x[0] + 0.01 * x[1], x[1] - 9.81 * 0.01 * np.sin(x[0])]),
        h=lambda x: np.sin(x[0]),
        Q=cv_noise(0.01, 0.01)[::2, ::2],
        R=0.1,
        prior=Gaussian([0, 0], np.eye(2)),
    )
    assert rmse(cls(model, **settings).filter(ys), states, 1) == pytest.approx(filtered, abs=1e-7)
    assert rmse(cls(model, **settings).smooth(ys), states, 1) == pytest.approx(smoothed, abs=1e-7)
