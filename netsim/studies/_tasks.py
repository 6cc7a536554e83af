"""One run of a study, as it travels to a worker and back."""

import sys
import sysconfig
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
from pydantic import BaseModel
from threadpoolctl import ThreadpoolController

from .._core import InputError, collected_warnings, derive
from .._io import InputFile
from ..simulation import Scenario

Rows = list[dict[str, Any]]
Measure = Callable[[Scenario], Rows]


class Task(NamedTuple):
    point: int
    run: int
    seed: int


class Outcome(NamedTuple):
    """A run's few numbers. Its logs stay on the worker, so a study's memory does not grow."""

    point: int
    run: int
    seed: int
    rows: Rows
    warnings: list[str]
    error: str | None = None


def seed_of(scenario: Scenario, run: int) -> int:
    """The same at every point, and small enough to pass through a float or a spreadsheet."""
    return derive(scenario.seed, "run", run) >> 16


def perform(task: Task, job: tuple[Measure, Scenario] | bytes) -> Outcome:
    with collected_warnings() as warnings, _thread_pools().limit(limits=1):
        try:
            measure, scenario = _unpacked(job) if isinstance(job, bytes) else job
            rows = measure(scenario.model_copy(update={"seed": task.seed}))
        except Exception as error:
            return failed(task, error)
    return Outcome(*task, rows, list(dict.fromkeys(warnings)))


def failed(task: Task, error: BaseException) -> Outcome:
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Outcome(*task, [], [], text)


def packed(measure: Measure, scenario: Scenario) -> bytes:
    """With the code of the user's parts and the content of input files: workers need neither."""
    installed = [Path(sysconfig.get_path(name)) for name in ("purelib", "platlib", "stdlib")]
    modules = set()
    for value in _contents(scenario):
        if isinstance(value, InputFile):
            value.stored(scenario.limits)
        for name in {cls.__module__ for cls in type(value).__mro__}:
            file = getattr(sys.modules.get(name), "__file__", None)
            ours = name == "__main__" or name.partition(".")[0] == "netsim"
            if file and not ours and not any(map(Path(file).is_relative_to, installed)):
                modules |= {name} - cloudpickle.list_registry_pickle_by_value()
    try:
        for name in modules:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        return cloudpickle.dumps((measure, scenario))
    except (TypeError, cloudpickle.pickle.PicklingError) as error:
        raise InputError(f"the scenario cannot be sent to workers ({error}); use jobs=1") from error
    finally:
        for name in modules:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _contents(value: Any) -> Iterator[Any]:
    if isinstance(value, str | int | float | None):
        return
    if isinstance(value, dict | list | tuple):
        children = value.values() if isinstance(value, dict) else value
    else:
        yield value
        children = vars(value).values() if isinstance(value, BaseModel) else ()
    for child in children:
        yield from _contents(child)


_unpacked = lru_cache(maxsize=16)(cloudpickle.loads)
_thread_pools = cache(ThreadpoolController)
