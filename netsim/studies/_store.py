"""A sweep's folder. Its journal, the record of the study, gains a line for each finished run."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

from .._core import InputError, plain, validated
from .._io import locked, writing
from ..results import (
    MANIFEST,
    SCENARIO,
    check_free,
    current,
    portable,
    read_manifest,
    read_scenario,
)
from ..simulation import Scenario
from ._tasks import Outcome

FORMAT = 1
JOURNAL = "runs.jsonl"


@dataclass
class Study:
    """What is to be run, and the outcomes so far. `points` and `inputs` are in JSON's types."""

    scenario: dict[str, Any]
    points: list[dict[str, Any]]
    inputs: list[str]  # the files that the points read, named by their content
    runs: int
    outcomes: dict[tuple[int, int], Outcome] = field(default_factory=dict)

    def difference_from(self, other: "Study") -> str | None:
        if self.points != other.points:
            return "other points"
        ours, theirs = ({name.split("-")[1] for name in each.inputs} for each in (self, other))
        if ours != theirs:
            return "other input files"
        if key := _first_difference(_resolved(self.scenario), _resolved(other.scenario), ""):
            return f"another {key}"
        return None


def _resolved(scenario: dict[str, Any]) -> dict[str, Any]:
    """With today's defaults for keys that were added since it was stored."""
    with suppress(InputError):  # it holds an object of the user's, of which only the name is stored
        scenario = plain(validated(Scenario, scenario))
    return {key: value for key, value in scenario.items() if key != "limits"}


def _first_difference(ours: Any, theirs: Any, key: str) -> str | None:
    if not (isinstance(ours, dict) and isinstance(theirs, dict)):
        same = ours == theirs or portable(ours, {}) == portable(theirs, {})
        return None if same else key[1:]
    found = (_first_difference(ours.get(k), theirs.get(k), f"{key}.{k}") for k in ours | theirs)
    return next(filter(None, found), None)


def read_study(folder: Path) -> Study:
    facts = read_manifest(folder, "sweep", FORMAT)
    try:
        scenario = read_scenario(folder, facts["files"])
        study = Study(
            scenario, list(map(dict, facts["points"])), facts["inputs"], int(facts["runs"])
        )
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder}: its manifest is damaged: {error!r}") from None
    journal = folder / JOURNAL
    # What follows the last newline is a line that a kill or a full disk cut short.
    lines = journal.read_bytes().split(b"\n")[:-1] if journal.exists() else []
    for number, line in enumerate(lines, 1):
        try:
            outcome = Outcome(**json.loads(line))
            study.points[outcome.point]
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"{journal}, line {number}: is damaged; delete that line to redo its run"
            ) from None
        study.outcomes[outcome.point, outcome.run] = outcome
    return study


@contextmanager
def resuming(folder: Path, study: Study) -> Iterator[None]:
    """Hold the folder, and give `study` the outcomes that are stored there."""
    with locked(folder):
        if not current(folder, MANIFEST).exists():
            check_free(folder, [JOURNAL, SCENARIO], "sweep", FORMAT)
        else:
            stored = read_study(folder)
            difference = stored.difference_from(study)
            if difference is None:
                study.outcomes, study.runs = stored.outcomes, max(study.runs, stored.runs)
            elif any(outcome.error is None for outcome in stored.outcomes.values()):
                raise InputError(
                    f"{folder}: holds a different study, with {difference}. Choose another folder"
                )
            else:
                (folder / JOURNAL).unlink(missing_ok=True)
        yield


@contextmanager
def journal_in(folder: Path) -> Iterator[IO[bytes]]:
    path = folder / JOURNAL
    with writing(path):
        file = path.open("a+b", buffering=0)
    with file:
        file.truncate(path.read_bytes().rfind(b"\n") + 1)
        yield file
        with writing(path):
            os.fsync(file.fileno())


def append(journal: IO[bytes], outcome: Outcome) -> None:
    line = (json.dumps(outcome._asdict()) + "\n").encode()
    with writing(Path(journal.name)):
        while line:
            line = line[journal.write(line) :]
