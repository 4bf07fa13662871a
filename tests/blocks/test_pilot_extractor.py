"""From a user's FFT output to frames."""

import numpy as np
import pmt
import pytest
from flowgraphs import frames_of, run, source, tag, tags_of
from gnuradio import blocks, gr
from truth import gaussian

from gr_mhomp.blocks import pilot_extractor

CODES = {"one antenna": np.ones((3, 1)), "in turns": np.eye(3), "a code": np.fft.fft(np.eye(3))[:, :2]}


def extract(block, streams, tags=(), most_items=10**6):
    top, sink = gr.top_block(), blocks.vector_sink_c(block.geometry.n_pilots)
    for port, spectra in enumerate(streams):
        top.connect(source(spectra, tags), (block, port))
    top.connect(block, sink)
    run(top, most_items)
    return frames_of(sink, block.geometry.shape), sink


@pytest.mark.parametrize("size", [32, 33])
@pytest.mark.parametrize("shifted", [True, False])
@pytest.mark.parametrize("name", CODES)
def test_it_gives_the_channel_that_the_symbols_passed(rng, name, shifted, size):
    code, carriers, symbols = CODES[name], np.array([-16, -7, -1, 2, 15]), [1, 4, 2]
    values = 1 + gaussian(rng, 3, 5) / 3
    channels = gaussian(rng, 50, 2, code.shape[1], 5)
    spectra = gaussian(rng, 2, 50, 7, size)
    for row, symbol in enumerate(symbols):
        spectra[:, :, symbol, carriers] = np.einsum("frtc,t,c->rfc", channels, code[row], values[row])
    listed = carriers if shifted else carriers % size
    block = pilot_extractor(
        size, size * 1e3, listed, values, n_rx=2, symbols=symbols, frame_symbols=7, code=code, shifted=shifted
    )
    frames = extract(block, np.fft.fftshift(spectra, 3) if shifted else spectra, most_items=13)[0]
    np.testing.assert_allclose(frames, channels, atol=1e-5)
    np.testing.assert_array_equal(block.geometry.pilot_freqs_hz, carriers * 1e3)


def test_tagged_frames_may_have_any_length_and_a_short_one_is_dropped():
    starts, spectra = [3, 10, 11, 13, 900, 999], np.arange(1000)[:, None] * np.ones(8)
    block = pilot_extractor(8, 1e3, [-1, 1], [1, 2], symbols=[1], frame_tag="start")
    frames, sink = extract(block, [spectra], [tag(start, "start", pmt.from_long(start)) for start in starts])
    np.testing.assert_allclose(frames[:, 0, 0], np.outer([4, 12, 14, 901], [1, 0.5]))
    assert tags_of(sink, "start") == {0: 3, 1: 11, 2: 13, 3: 900}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"values": [1, 0, 1]}, "zero on carrier 2"),
        ({"values": [1, 1]}, "each of the 3 carriers"),
        ({"values": [[1, 1, 1], [1]]}, "values must be numbers"),
        ({"carriers": [-3, 2, 64]}, "carriers"),
        ({"carriers": [-3, 2, 61]}, "twice"),
        ({"symbols": [0, 1], "code": [[1, 1], [1, 0.5]]}, "orthogonal"),
        ({"symbols": [0, 1], "code": [[1, 0], [1, 0]]}, "antenna 1"),
        ({"code": np.eye(2)}, "a row for each of the 1 symbols"),
        ({"symbols": [3], "frame_symbols": 3}, "frame_symbols"),
    ],
)
def test_a_wrong_layout_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        pilot_extractor(64, 1e6, **({"carriers": [-3, 2, 5], "values": [1, 1, 1]} | options))
