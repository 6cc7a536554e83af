"""Several files as one, and truth from files of its own."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import netsim
from netsim import InputError, NetsimWarning, read_log

NOON = 1709294400  # 2024-03-01 12:00 UTC


def column(frame, name):
    return frame[name].tolist()


@pytest.mark.parametrize("name", ["{}.csv", "log_{}_final.csv", "{}/log.csv"])
@pytest.mark.parametrize("tag", ["", "mac", "tag"])
@pytest.mark.parametrize("known", [None, ["north", "south"]])
def test_a_file_per_receiver(saved, name, tag, known):
    saved(
        f"time,rssi,{tag}\n{NOON},-60,{tag and 'cart'}\n{NOON + 2},-61,{tag and 'cart'}",
        name.format("north"),
    )
    saved(f"time,rssi,{tag}\n{NOON + 1},-70,{tag and 'cart'}", name.format("south"))
    log = read_log(name.format("*"), known)
    assert (column(log, "time"), column(log, "sensor")) == ([0, 1, 2], ["north", "south", "north"])


def test_files_that_may_be_receivers_or_not_are_refused(saved):
    files = [saved("time,mac,rssi\n0,a,-60\n1,b,-61\n2,a,-62", f"pi{i}.csv") for i in (1, 2)]
    with pytest.raises(InputError, match=r"--columns beacon=mac.*--columns sensor=mac"):
        read_log(files)
    assert set(read_log(files, columns="beacon=mac", beacon="all")["sensor"]) == {"pi1", "pi2"}


def test_a_file_per_day_with_changing_headers_and_formats(saved):
    files = [
        saved("time,node,rssi\n2024-03-02T12:00:00Z,A,-61", "b.csv"),
        saved(f'{{"ts": {NOON}000, "gateway": "A", "rssi": -60}}', "a.json"),
        pd.DataFrame({"time": [NOON + 2 * 86400], "B": [-62], "A": [-63]}),
    ]
    assert column(read_log(files), "time") == [0, 86400, 172800, 172800]
    with pytest.raises(InputError, match=r"cannot be compared.*--time-zone"):
        read_log([*files, saved("Time,node,rssi\n2024-03-04 12:00:00,A,-61")])


def test_one_file_settles_how_the_dates_of_another_are_read(saved):
    for day in (12, 13):
        saved(f"time,node,rssi\n{day}/03/2024 10:00:00,A,-60", f"day{day}.csv")
    assert column(read_log("day*.csv"), "time") == [0, 86400]


def test_exports_that_overlap_count_once(saved):
    rows = [f"{NOON + t},A,-6{t}" for t in range(4)]
    files = [saved("\n".join(["time,node,rssi", *rows[i : i + 3]]), f"{i}.csv") for i in (0, 1)]
    with pytest.warns(
        NetsimWarning, match="2 that another file also holds, first at line 2 of 1.csv"
    ):
        assert column(read_log(files), "time") == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("{}_{}.csv", {}),
        ("survey_x{}_y{}.csv.txt", {}),
        ("run7 at {} and {}.csv", {"name_pattern": r"at (?P<x>\S+) and (?P<y>\S+)\.csv"}),
    ],
)
def test_a_file_per_survey_point(saved, name, options):
    files = [saved("Node A: -60\n", name.format(*place)) for place in ((1.5, -2), (-3, 40))]
    survey = read_log(files, **options)
    assert (column(survey, "x"), column(survey, "y")) == ([1.5, -3], [-2, 40])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("*.tsv", "no file matches"),
        ([], "is empty"),
        (".", r"is a folder.*\*\.csv"),
        ([3], "not 3"),
    ],
)
def test_what_names_no_files_is_refused(saved, source, message):
    with pytest.raises(InputError, match=message):
        read_log(source)


LOCAL = "time,node,rssi\n2024-03-01 13:00:01,A,-60\n2024-03-01 13:00:03,B,-62\n"
PARIS = {"time_zone": "Europe/Paris"}


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (f"{NOON} 0 0\n{NOON + 4} 4 2", PARIS),
        (f"{NOON} 0 0 1 0 0 0 1\n{NOON + 4} 4 2 1 0 0 0 1", {"time_zone": "UTC+1"}),
        ("2024-03-01 13:00:00 0 0\n2024-03-01 13:00:04 4 2", {}),
        ("time,x,y\n13:00:04,400,200\n13:00:00,0,0", {"length_unit": "cm"}),
        (f'{{"t": {NOON}000, "pos": [0, 0]}}\n{{"t": {NOON + 4}000, "pos": [4, 2]}}', PARIS),
        (
            "when;east;north\n01.03.2024 07:00:00;0;0\n01.03.2024 07:00:04;4,0;2,0",
            PARIS | {"truth_format": {"time_zone": "-05:00", "columns": "x=east,y=north"}},
        ),
    ],
)
def test_truth_at_its_own_rate_and_in_its_own_zone(saved, truth, options):
    log = read_log(saved(LOCAL), truth=saved(truth, "truth.txt"), **options)
    assert log[["x", "y"]].to_numpy().tolist() == [[1, 0.5], [3, 1.5]]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        (f"{NOON} 0 0\n{NOON + 4} 4 2", r"1 h \(3,600 s\) earlier.*--time-zone \+01:00"),
        ("0 0 0\n4 4 2", "unknown start"),
        ("time,speed\n13:00:00,1\n13:00:04,1", "found no positions.*--truth-format"),
    ],
)
def test_truth_that_cannot_be_matched_is_refused(saved, truth, message):
    with pytest.raises(InputError, match=message):
        read_log(saved(LOCAL), truth=saved(truth, "truth.txt"))


def test_truth_that_is_partial_or_far_away_is_reported(saved):
    sensors = saved("node,x,y\nA,0,0\nB,9,0\nC,0,9", "sensors.csv")
    with pytest.warns(NetsimWarning, match="no position for 1 of 2 readings"):
        log = read_log(saved(LOCAL), truth=saved("13:00:00 0 0\n13:00:02 2 1", "truth.txt"))
    assert log["x"][0] == 1 and np.isnan(log["x"][1])
    with pytest.warns(NetsimWarning, match="about 491 m from the sensors"):
        read_log(saved(LOCAL), sensors, truth=saved("13:00:00 500 0\n13:00:04 500 1", "truth.txt"))


def test_the_hour_that_summer_time_repeats(saved):
    clock = [f"0{hour}:{minute}0:00" for hour in (1, 2, 2, 3) for minute in range(6)]
    file = saved("time,node,rssi\n" + "".join(f"2024-10-27 {time},A,-60\n" for time in clock))
    assert column(read_log(file, **PARIS), "time") == list(range(0, 4 * 3600, 600))


def test_every_tag_is_followed_and_the_run_repeats_from_its_folder(saved):
    times = np.arange(0, 6, 0.5)
    for sensor in ("north", "south", "east"):
        rows = [f"{NOON + t},{tag},-60" for t in times for tag in ("cart", "dog")]
        saved("\n".join(["time,tag,rssi", *rows]), f"{sensor}/log.csv")
    ends = [
        f"{NOON + t},{tag},{x + t},3" for t in (0, 3, 6) for tag, x in (("dog", 0), ("cart", 2))
    ]
    saved("\n".join(["when,tag,x,y", *ends]), "truth.csv")
    saved("sensor,x,y\nnorth,5,9\nsouth,5,0\neast,9,5", "sensors.csv")
    saved(
        '[sensors]\nfile = "sensors.csv"\n[filters.ekf]\nkind = "ekf"\n'
        "[rssi]\npower = -45\nexponent = 2\nnoise = 6\n[recording]\n"
        'file = "*/log.csv"\nbeacon = "all"\ntruth = "truth.csv"\ncolumns = { time = "time" }\n'
        'truth_format.columns = { time = "when" }\n',
        "walk.toml",
    )
    result = netsim.run("walk.toml")
    for tag, start in (("dog", 0), ("cart", 2)):
        own = result.truth[result.truth["target"] == tag]
        assert own["x"].to_numpy() == pytest.approx(start + own["time"].to_numpy()) and len(own)
    result.save("out")
    for sensor in ("north", "south", "east"):
        shutil.rmtree(sensor)
    Path("truth.csv").unlink()
    for stored in ("out", netsim.Result.load("out").scenario):
        pd.testing.assert_frame_equal(netsim.run(stored).estimates, result.estimates)
