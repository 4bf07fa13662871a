"""What the displays draw, against the scenes that they were given."""

import numpy as np
import pytest
from flowgraphs import run, source
from gnuradio import blocks, gr
from truth import THREE_PATHS, channel, gaussian, noisy, uniform

from gr_mhomp import Station, circle
from gr_mhomp.blocks import bearing_display, channel_estimator, direction_finder, locator, path_display, position_map

pytestmark = pytest.mark.usefixtures("application")

GEOMETRY = uniform(4, 2, 64)


def estimating(top, frames, geometry=GEOMETRY, **options):
    estimator = channel_estimator(geometry, **options)
    top.connect(source(frames), estimator, blocks.null_sink(8 * 64))
    return estimator


def test_the_sounders_plots_and_the_pause_button(rng):
    top, display, truth = gr.top_block(), path_display(GEOMETRY), channel(GEOMETRY, **THREE_PATHS)
    top.msg_connect(estimating(top, [noisy(rng, truth, 40)], statistics=True), "paths", display, "paths")
    run(top)
    widget, plots = display.qwidget(), display.qwidget()._sounder
    widget._pause.click()
    widget._tick()
    assert widget._caption.text() == "waiting for frames"
    widget._pause.click()
    widget._tick()

    delays_ns = THREE_PATHS["delay_s"] * 1e9
    powers_db = 20 * np.log10(abs(THREE_PATHS["gain"] / THREE_PATHS["gain"][0]))
    np.testing.assert_allclose(plots.marks.getData(), [delays_ns, powers_db], atol=0.1)
    np.testing.assert_allclose(np.interp(delays_ns, *plots.profile.getData()), powers_db, atol=0.5)
    first_pair = abs(truth[0, 0]) ** 2
    np.testing.assert_allclose(10 ** (plots.response.getData()[1] / 10), first_pair / first_pair.mean(), atol=0.02)
    assert plots.history_db[:, -1].max() > -1 > plots.history_db[:, :-1].max()
    assert "delay spread" in widget._caption.text()


def test_the_compass_points_at_the_signal(rng):
    top, finder = gr.top_block(), direction_finder(circle(5), 2000)
    display, steering = bearing_display(finder.geometry), np.exp(2j * np.pi * circle(5) @ [-0.6, 0.8, 0])
    for port, row in enumerate(steering[:, None] * gaussian(rng, 2000) + 0.1 * gaussian(rng, 5, 2000)):
        top.connect(source(row), (finder, port))
    top.msg_connect(finder, "paths", display, "paths")
    run(top)
    display._refresh()
    np.testing.assert_allclose(display.qwidget().tips.getData(), [[-0.6], [0.8]], atol=0.01)


def test_the_map_shows_where_two_bearings_cross(rng):
    line = uniform(8, 1, 64)
    stations = [Station(line, (0, 0)), Station(line, (20, 0))]
    top, block, display = gr.top_block(), locator(stations), position_map(stations, (10, 10))
    for index, aoa_deg in enumerate((135, 45)):
        frame = noisy(rng, channel(line, [1e-7], np.radians([aoa_deg]), [0], [1]), 30)
        top.msg_connect(estimating(top, [frame], line), "paths", block, f"paths{index}")
    top.msg_connect(block, "position", display, "position")
    run(top)
    display._refresh()
    widget = display.qwidget()
    np.testing.assert_allclose([widget.estimate.getData(), widget.truth.getData()], 10, atol=0.05)
    assert np.all(np.abs(np.hypot(*np.subtract(widget.ellipse.getData(), 10)) - 0.35) < 0.1)  # 0.5° at 14 m, to 95%
