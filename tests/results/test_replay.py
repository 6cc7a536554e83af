"""The replay, played in a browser."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import run

NAME = "</script><img src=x onerror=\"document.title='x'\"><!--"
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --virtual-time-budget=4000 --dump-dom"
)
# It works the controls as a reader would, and notes what the page then shows.
READER = """
const seen = {}, get = (id) => document.getElementById(id);
const pixels = (colour) => {
  const { width, height } = get("map");
  const data = get("map").getContext("2d").getImageData(0, 0, width, height).data;
  let count = 0;
  for (let i = 0; i < data.length; i += 4)
    count += colour.every((c, k) => Math.abs(data[i + k] - c) < 9);
  return count;
};
const note = (name) => (seen[name] = {
  time: Number(get("time").value), button: get("play").textContent,
  status: get("status").textContent, filters: get("filters").textContent,
  packets: pixels([74, 134, 173]), alarm: pixels([178, 24, 43]), filter: pixels([204, 121, 167]),
});
const slide = (to) => { get("time").value = to; get("time").dispatchEvent(new Event("input")); };
const wait = () => new Promise((done) => setTimeout(done, 400));
(async () => {
  note("start");
  get("play").click(); await wait(); note("playing");
  get("play").click(); note("paused"); await wait(); note("later");
  slide(3.1); note("before");
  slide(8); note("outage");
  get("filters").querySelector("input").click(); note("hidden");
  slide(20); note("end");
  document.body.dataset.seen = JSON.stringify(seen);
})();
"""


@pytest.fixture(scope="module")
def result():
    sensors = pd.DataFrame({"sensor": ["a", "b", NAME], "x": [0, 20, 10], "y": [0, 0, 20]})
    return run(
        {"network.faults.nodes": [{"node": NAME, "start": 5.1, "end": 10.1}]},
        sensors={"file": sensors, "period": 0.5},
        filters={"pf": {"kind": "particle", "particles": 200}, NAME: {"kind": "ekf"}},
    )


@pytest.fixture(scope="module")
def browsed(result, tmp_path_factory):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH, so the replay is not played")
    path = tmp_path_factory.mktemp("replay") / "report.html"
    result.report(path)
    digest = base64.b64encode(hashlib.sha256(READER.encode()).digest()).decode()
    page = path.read_text("utf-8").replace("script-src", f"script-src 'sha256-{digest}'", 1)
    path.write_text(page.replace("</body>", f"<script>{READER}</script></body>"), "utf-8")
    flags = FLAGS.split() + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={path.parent / 'profile'}", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout.decode()
    return dom, json.loads(html.unescape(re.search(r'data-seen="(.*?)"', dom)[1]))


def test_it_plays_and_pauses(browsed):
    seen = browsed[1]
    assert seen["start"]["time"] == 0 < seen["playing"]["time"]
    assert seen["paused"]["time"] == seen["later"]["time"]
    assert (seen["playing"]["button"], seen["paused"]["button"]) == ("Pause", "Play")


def test_the_slider_shows_packets_failures_and_filters_as_they_were(browsed, result):
    before, outage, hidden, end = (browsed[1][k] for k in ("before", "outage", "hidden", "end"))
    assert before["packets"] > 0 == before["alarm"] and "Down" not in before["status"]
    assert outage["alarm"] > 0 and "6 node down" in outage["status"]
    assert hidden["filter"] < outage["filter"] / 10
    error = result.estimates.query("filter == 'pf' and time == 8")["error"].item()
    assert f"pf {error:.3g} m" in outage["filters"]
    assert f"{result.fates()['delivered']} delivered" in end["status"]


def test_names_stay_text_in_the_browser(browsed):
    dom, seen = browsed
    assert NAME in seen["outage"]["filters"] and f"Down: {NAME}" in seen["outage"]["status"]
    assert "<title>netsim run</title>" in dom and "<img src=" not in dom


def test_a_long_run_stays_small_and_needs_no_other_file(result):
    def repeated(frame, *columns, copies=2500):
        shifts = np.repeat(20.0 * np.arange(copies), len(frame))
        frame = frame.iloc[np.tile(np.arange(len(frame)), copies)].reset_index(drop=True)
        return frame.assign(**{name: frame[name] + shifts for name in columns})

    page = replace(
        result,
        duration=50_000,
        packets=repeated(result.packets, "sampled_at", "arrived_at"),
        truth=repeated(result.truth, "time"),
        estimates=repeated(result.estimates, "time"),
        particles=repeated(result.particles, "time", copies=15),
    ).replay()
    assert len(page.html) < 3e6 and '"allPackets":300000' in page.html
    assert "http" not in page.html.replace("http-equiv", "")
