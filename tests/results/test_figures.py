from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from support import ROOT, run

import netsim
from netsim._io import _fonts, filter_styles, png
from netsim.results.plots._network import FATE_COLOURS

FILTERS = {"ekf": {"kind": "ekf"}, "pf": {"kind": "particle", "particles": 200}}


@pytest.fixture(scope="module")
def result():
    """s1 is down from 5 s to 10 s, and only the link of s2 loses anything."""
    network = {
        "range": 30,
        "links": [{"between": ("s2", "sink"), "loss": 0.5}],
        "faults": {"nodes": [{"node": "s1", "start": 5.1, "end": 10.1}], "detection": 99},
        "energy": {"battery": 18720},
    }
    return run(network=network, filters=FILTERS)


def texts(axes):
    return [text.get_text() for text in axes.texts]


def labels(axes):
    return axes.get_legend_handles_labels()[1]


@pytest.mark.parametrize("name", ["error", "losses", "map", "links", "energy", "particles"])
def test_a_plot_draws_in_the_axes_that_it_is_given(result, name):
    figure = Figure()
    used, spare = figure.subplots(1, 2)
    assert getattr(result, f"plot_{name}")(*[5] * (name == "particles"), ax=used) is figure
    assert used.has_data() and used.get_legend() and not spare.has_data() and not figure.legends


def test_the_runs_figure_aligns_the_error_with_each_sensors_losses(result):
    errors, losses, site = result.plot().axes
    assert errors.get_shared_x_axes().joined(errors, losses)
    assert errors.lines[0].get_ydata() == pytest.approx(result.estimates["error"][:40])
    picture = losses.images[0].get_array()
    down, lost = (
        np.isclose(picture, to_rgb(FATE_COLOURS[k])).all(2) for k in ("node_down", "lost")
    )
    assert np.argwhere(down).tolist() == [[1, span] for span in range(10, 20)]
    assert lost.sum(axis=1).tolist() == [0, 0, result.fates()["lost"], 0]
    assert texts(site) == ["s0", "s1", "s2", "s3"]


def test_the_worst_link_is_darkest_and_labelled(result):
    axes = result.plot_links().axes[0]
    worst = 1 - result.links["delivery"].min()
    lines = axes.collections[-1]
    assert f"{worst:.0%}" in texts(axes) and lines.get_array()[-1] == worst
    assert lines.to_rgba(lines.get_array())[:, :3].sum(axis=1).argmin() == 3


def test_particles_show_their_weight_and_lifetimes_read_in_days(result):
    cloud = result.particles.query("time == 3")
    dots = result.plot_particles(3).axes[0].collections[-1]
    assert set(dots.get_array()) == set(cloud["weight"]) and len(set(dots.get_sizes())) > 1
    days = result.summary()["lifetime"].iloc[0] / 86400
    assert f"lasts {days:.3g} days" in texts(result.plot_energy().axes[0])
    assert f"<td>{days:.4g}</td>" in result._repr_html_()


def test_a_map_draws_the_plan_and_clips_no_track(result):
    site = pd.DataFrame({"shape": 0, "kind": "wall", "x": [5.0, 5.0], "y": [0.0, 30.0]})
    astray = replace(result, site=site, estimates=result.estimates.assign(x=-50.0))
    for axes in (astray.plot_map().axes[0], astray.plot_particles(3).axes[0]):
        assert axes.get_xlim()[0] < -50 and axes.get_ylim()[1] > 30 and "wall" in labels(axes)
    wall, route = astray.plot_map().axes[0].collections[:2]
    assert wall.get_linestyle() != route.get_linestyle() and route.get_label() == "route"


def test_a_filter_keeps_its_colour_when_another_is_removed():
    names = ["kf", "ekf", "ukf", "pf", "imm", "mine", "a", "b"]
    together = filter_styles(names)
    assert len({look["color"] for look in together.values()}) == len(names)
    assert filter_styles(names[1:]) == {name: together[name] for name in names[1:]}
    assert all(filter_styles([name])[name] == together[name] for name in names[:4])


def test_many_tags_are_drawn_together_or_alone():
    tags = run({"target.count": 3, "target.start": None, "duration": 4}, filters=FILTERS)
    assert {"t0", "t1", "t2"} <= set(texts(tags.plot().axes[2]))
    alone = tags.plot_error(target="t1").axes[0].lines[0].get_ydata()
    assert alone == pytest.approx(
        tags.estimates.query("target == 't1' and filter == 'ekf'")["error"]
    )
    assert png(tags.plot_particles(2)) and tags.animate(2).gif
    worst = tags.estimates.query("filter == 'ekf'").nlargest(1, "error").iloc[0]
    assert f"m off for {worst['target']}" in tags.explain(filter="ekf").text


def test_each_tag_has_a_colour_and_the_worst_error_of_one_is_on_the_axes():
    tags = run({"target.count": 3, "target.start": None, "duration": 4})
    errors, _, site = tags.plot().axes
    assert len({line.get_color() for line in site.lines if " by " in line.get_label()}) == 3
    (cross,) = (line for line in errors.lines if line.get_label().endswith(" alone"))
    ((time, error),) = cross.get_xydata()
    assert error == tags.estimates["error"][tags.estimates["time"] == time].max()
    assert error < errors.get_ylim()[1]


def test_a_line_shows_beside_one_that_coincides_with_it():
    twins = run(filters={"ekf": {"kind": "ekf"}, "kf": {"kind": "ekf"}})
    for figure in (twins.plot_error(), twins.plot("ekf"), twins.plot("kf")):
        below, above = sorted(figure.axes[0].lines[:2], key=lambda line: line.get_zorder())
        assert below.get_linewidth() > above.get_linewidth() + 2


def test_a_tracked_log_shows_no_sink_or_route(tmp_path):
    site = netsim.Calibration.load(ROOT / "tests/fixtures/format1/calibration.json")
    rows = [(time, name, -65.0) for time in range(6) for name in site.sensors["sensor"]]
    log = pd.DataFrame(rows, columns=["time", "sensor", "rssi"])
    tracked = netsim.track(log, calibration=site, filter="ekf")
    shown = {text.get_text() for text in tracked.plot().legends[0].get_texts()}
    assert "heard" in shown and not shown & {"sink", "route", "truth"}
    tracked.report(tmp_path / "report.html")
    assert "so the track is not scored" in (tmp_path / "report.html").read_text("utf-8")


def test_the_figure_is_shaded_where_the_filter_says_that_it_is_lost(result):
    status = np.where(result.estimates["time"].between(6.5, 8), "lost", "tracking")
    axes = replace(result, estimates=result.estimates.assign(status=status)).plot().axes[0]
    (shade,) = axes.collections
    assert shade.get_label() == "status: lost"
    assert set(shade.get_paths()[0].vertices[:, 0]) == {6, 8}


def test_of_many_tags_the_map_shows_those_that_the_findings_name():
    tags = run({"target.count": 9, "target.start": None, "duration": 4})
    errors = tags.summary(by="target")["rmse"].droplevel("filter")
    drawn = {text for text in texts(tags.plot_map().axes[0]) if text.startswith("t")}
    assert {errors.idxmin(), errors.idxmax()} <= drawn and len(drawn) <= 3


def test_a_map_names_rooms_and_several_gateways():
    rooms = [{"name": "Hall", "points": [(0, 0), (20, 0), (20, 20), (0, 20)]}]
    site = run({"duration": 2, "site.rooms": rooms, "network.sinks": [(5, 5), (15, 15)]})
    assert {"Hall", "sink0", "sink1"} <= set(texts(site.plot_map().axes[0]))


def renamed(result, name):
    return replace(result, estimates=result.estimates.replace({"filter": {"ekf": name}}))


def test_a_name_takes_an_installed_font_that_has_its_characters(result, recwarn):
    """Matplotlib's default font lacks this letter, and another that it brings has it."""
    letter = "\N{MATHEMATICAL FRAKTUR CAPITAL A}"
    figure = renamed(result, letter).plot_error()
    png(figure)
    fallback = figure.legends[0].get_texts()[0].get_fontfamily()[-1]
    assert get_font(findfont(FontProperties(family=[fallback]))).get_char_index(ord(letter))
    assert not recwarn.list


def test_names_that_no_font_can_write_give_one_warning(result, recwarn, monkeypatch):
    monkeypatch.setattr(_fonts, "_family_with", lambda _: None)
    _fonts._warn_of_missing_font.cache_clear()
    for name in ("倉庫", "창고"):
        png(renamed(result, name).plot_error())
    (warning,) = recwarn.list
    assert "install a font" in str(warning.message)


def test_a_distant_gateway_does_not_shrink_the_map_of_the_tracks():
    far = run({"duration": 2, "network.sink": (3000, 10)})
    tracks, links = far.plot_map().axes[0], far.plot_links().axes[0]
    assert tracks.get_xlim()[1] < 100 and "Off the map: sink" in tracks.get_xlabel()
    assert links.get_xlim()[1] > 3000 and links.get_xlabel() == "x (m)"
