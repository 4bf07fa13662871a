"""Positions from paths whose truth is known."""

import csv
from pathlib import Path

import numpy as np
import pytest
from flowgraphs import messages_of, run, rx_time, source, tag
from gnuradio import blocks, gr
from truth import channel, noisy

from gr_mhomp import Geometry, Locator, Paths, Station, circle, panel
from gr_mhomp.blocks import channel_estimator, locator, path_log
from gr_mhomp.cli import main

LIGHT_M_S, FREQS_HZ = 299_792_458, np.arange(64) * 1.44e6
LINE, PANEL, RING = (Geometry(FREQS_HZ, each) for each in (np.arange(4) / 2, panel(4, 4), circle(6)))
WALLS = [Station(LINE, place, k * np.pi / 2) for k, place in enumerate([(15, 0), (30, 10), (15, 20), (0, 10)])]


def seen(rng, station, *places_m, std_rad=0.005, clock_s=0.0):
    """A path from each place, the first strongest."""
    offsets = np.pad(np.subtract(places_m, station.position_m), ((0, 0), (0, 3 - len(station.position_m))))
    length_m, count = np.linalg.norm(offsets, axis=1), len(places_m)
    azimuth = np.arctan2(offsets[:, 1], offsets[:, 0]) - station.yaw_rad + rng.normal(0, std_rad, count)
    elevation = np.arcsin(offsets[:, 2] / length_m) + rng.normal(0, std_rad, count) * (len(station.position_m) > 2)
    angles = {"aoa_rad": np.arccos(-np.cos(azimuth) * np.cos(elevation))}
    if station.geometry is not LINE:
        angles |= {
            "rx_azimuth_rad": azimuth,
            "rx_elevation_rad": abs(elevation) if station.geometry is RING else elevation,
        }
    stds = {name.replace("_rad", "_std_rad"): np.full(count, std_rad) for name in angles}
    delay_s = (length_m / LIGHT_M_S + clock_s) % (1 / 1.44e6)
    return Paths(delay_s=delay_s, aod_rad=np.full(count, np.nan), gain=0.7 ** np.arange(count), **angles, **stds)


def squared_deviations(fix, true_m):
    return (fix.position_m - true_m) @ np.linalg.solve(fix.covariance_m2, fix.position_m - true_m)


@pytest.mark.parametrize("std_rad", [0.01, 0.04])
def test_a_blocked_station_is_outvoted_and_the_ellipse_holds_the_truth(rng, std_rad):
    errors_m, scores = [], []
    for trial, true_m in enumerate(rng.uniform((4, 4), (26, 16), (100, 2))):
        images_m = [true_m, true_m * (-1, 1), (60, 0) + true_m * (-1, 1)]
        paths = [
            seen(rng, station, *images_m[k == trial % 4 :], std_rad=std_rad, clock_s=rng.random())
            for k, station in enumerate(WALLS)
        ]
        fix = Locator(WALLS).locate(paths)
        if fix.status != "undetermined":
            errors_m.append(np.linalg.norm(fix.position_m - true_m))
            scores.append(squared_deviations(fix, true_m))
    assert len(scores) >= 95
    assert np.median(errors_m) < 25 * std_rad
    assert np.mean(np.less(scores, 6)) > 0.88
    assert np.median(scores) > 0.2  # a Gaussian's is 1.4


@pytest.mark.parametrize("geometry", [PANEL, RING, LINE])
def test_three_dimensions(rng, geometry):
    places = [((0, 0, 0), 0.3), ((30, 0, 4), 2.0), ((15, 30, 1), -1.6), ((0, 20, 8), -0.5)]
    stations = [Station(geometry, place, yaw - np.pi / 2 * (geometry is LINE)) for place, yaw in places]
    fix = Locator(stations).locate([seen(rng, each, (14, 9, 12), std_rad=0.002) for each in stations])
    assert fix.status != "undetermined"
    assert squared_deviations(fix, (14, 9, 12)) < 12
    assert geometry is LINE or np.linalg.norm(fix.position_m - (14, 9, 12)) < 0.2


def test_one_panel_with_a_shared_clock_says_that_its_range_may_have_wrapped(rng):
    station, true_m = Station(PANEL, (0, 0, 10)), np.array([240, 70, 1.5])
    paths = [seen(rng, station, true_m, std_rad=1e-3)]
    fix = Locator([station], synchronised=True).locate(paths)
    assert (fix.status, "wrapped" in fix.reason) == ("ambiguous", True)
    assert squared_deviations(fix, true_m) < 9
    near = Locator([station], synchronised=True, max_range_m=200).locate([seen(rng, station, (40, 9, 1.5))])
    assert near.status == "ok"
    np.testing.assert_allclose(near.position_m, (40, 9, 1.5), atol=0.6)
    other = Station(PANEL, (100, -150, 10), 1.0)
    both = Locator([station, other], synchronised=True).locate([*paths, seen(rng, other, true_m, std_rad=1e-3)])
    assert (both.status, np.linalg.norm(both.position_m - true_m) < 10) == ("ok", True)


def test_what_is_not_determined_says_so(rng):
    south, _, north, _ = WALLS
    nothing = seen(rng, south, (1, 1))[:0]
    for stations, paths in (
        ([south], [seen(rng, south, (9, 9))]),
        ([south, north], [seen(rng, south, (9, 9)), nothing]),
        ([south, north], [seen(rng, each, (15, 9), std_rad=1e-4) for each in (south, north)]),
        ([south, north], [seen(rng, south, (0, 3)), seen(rng, north, (30, 17))]),
        (WALLS, [None] * 4),
    ):
        fix = Locator(stations).locate(paths)
        assert (fix.status, np.isnan(fix.position_m).all(), bool(fix.reason)) == ("undetermined", True, True)


def test_smoothing_halves_the_error_and_follows_a_jump(rng):
    walk_m = np.c_[np.linspace(5, 20, 150), np.full(150, 8.0)]
    walk_m[120:, 1] = 15
    paths = [[seen(rng, each, place, std_rad=0.03) for each in WALLS] for place in walk_m]
    smoothing = Locator(WALLS)
    raw, smooth = (
        np.linalg.norm(
            [smoothing.locate(each, k / 20 if timed else None).position_m for k, each in enumerate(paths)] - walk_m,
            axis=1,
        )
        for timed in (False, True)
    )
    assert smooth[20:120].mean() < 0.55 * raw[20:120].mean()
    assert smooth[126:].max() < 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Station(LINE, (0, np.nan)), "position_m holds NaN"),
        (lambda: Station(LINE, (0,)), r"must be \(x, y\)"),
        (lambda: Locator([Station(LINE, (0, 0)), Station(LINE, (0, 0, 1))]), "must all be"),
        (lambda: Locator(WALLS).locate([None]), "each of the 4 stations"),
        (
            lambda: Locator([Station(PANEL, (0, 0))]).locate([seen(np.random.default_rng(), WALLS[0], (1, 1))]),
            "station 0 does not",
        ),
    ],
)
def test_wrong_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.usefixtures("scratch_folder")
def test_the_block_and_the_command_match_frames_by_time(rng, capsys):
    walk_m = np.c_[8 + 0.1 * np.arange(30), np.full(30, 7.0)]
    top, block, messages = gr.top_block(), locator(WALLS), blocks.message_debug()
    for index, station in enumerate(WALLS):
        kept = np.delete(np.arange(30), np.s_[3 * index : 5 * index])  # each loses other frames
        scenes = [seen(rng, station, place, std_rad=0) for place in walk_m[kept]]
        frames = [noisy(rng, channel(LINE, each.delay_s, each.aoa_rad, [0], each.gain), 25) for each in scenes]
        tags = [
            tag(4 * k, "rx_time", rx_time(100 + int(n) // 10, n % 10 / 10 + index * 1e-3)) for k, n in enumerate(kept)
        ]
        top.connect(source(frames, tags), estimator := channel_estimator(LINE), blocks.null_sink(8 * 64))
        top.msg_connect(estimator, "paths", block, f"paths{index}")
        top.msg_connect(estimator, "paths", path_log(f"{index}.csv"), "paths")
    top.msg_connect(block, "position", messages, "store")
    run(top)
    np.testing.assert_allclose([each["position_m"] for each in messages_of(messages)], walk_m, atol=0.1)

    places = "--position-m 15,0 --position-m 30,10 --position-m 15,20 --position-m 0,10 --yaw-deg 0 90 180 270"
    assert main(f"locate 0.csv 1.csv 2.csv 3.csv {places} --positions out.csv --plot out.png".split()) == 0
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    np.testing.assert_allclose([(float(row["x_m"]), float(row["y_m"])) for row in rows], walk_m, atol=0.1)
    assert {row["n_stations"] for row in rows} == {"2", "3", "4"}
    assert main(f"locate 0.csv 1.csv {places}".split()) == 1
    assert "there are 2 logs, 4 of --position-m" in capsys.readouterr().err


def test_the_ellipse_covers_the_surveys_error_when_the_stations_are_near(rng):
    places_m, true_m, scores = np.array([(-0.6, 0), (0, -0.2), (0.6, 0)]), np.array([0.1, 0.7]), []
    for _ in range(60):
        paths = [seen(rng, Station(LINE, place + rng.normal(0, 0.05, 2)), true_m) for place in places_m]
        scores.append(squared_deviations(Locator([Station(LINE, each) for each in places_m]).locate(paths), true_m))
    assert np.mean(np.less(scores, 6)) > 0.85
