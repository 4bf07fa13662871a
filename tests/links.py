"""A sounding's payload, from the transmitter over a virtual radio to the equaliser."""

from types import SimpleNamespace

import numpy as np
from flowgraphs import messages_of, run, source, tags_of
from gnuradio import blocks, gr

from gr_mhomp.blocks import (
    array_calibration,
    channel_estimator,
    channel_interpolator,
    mimo_equaliser,
    sounding_receiver,
    sounding_transmitter,
    virtual_radio,
)

QAM = np.add.outer([-3, -1, 1, 3], [-3j, -1j, 1j, 3j]).ravel() / 10**0.5


def run_link(rng, sounding, scene, n_frames, n_calibrated, method="lmmse", points=QAM, **radio_options):
    """Arrays hold the frames that arrived, as (frames, symbols, tx, carriers)."""
    geometry, n_carriers, top = sounding.geometry, len(sounding.data_freqs_hz), gr.top_block()
    sent = rng.choice(QAM, (n_frames, sounding.payload_symbols, geometry.n_tx, n_carriers))
    transmitter, radio = sounding_transmitter(sounding), virtual_radio(sounding, *scene, **radio_options)
    receiver, estimator = sounding_receiver(sounding), channel_estimator(geometry)
    calibration = array_calibration(geometry, n_frames=n_calibrated or 1, measure_at_start=bool(n_calibrated))
    equaliser, results, truth = mimo_equaliser(sounding, method, points), blocks.message_debug(), blocks.message_debug()
    symbols, variances = blocks.vector_sink_c(n_carriers), blocks.vector_sink_f(n_carriers)
    channel, air = blocks.vector_sink_c(n_carriers), [blocks.vector_sink_c() for _ in range(geometry.n_rx)]
    top.connect(source(sent), transmitter)
    for port in range(geometry.n_tx):
        top.connect((transmitter, port), (radio, port))
    for port, sink in enumerate(air):
        top.connect((radio, port), (receiver, port))
        top.connect((radio, port), sink)
    top.connect(receiver, calibration, estimator, equaliser, symbols)
    top.connect((receiver, 1), (equaliser, 1), variances)
    top.connect(estimator, channel_interpolator(geometry, sounding.data_freqs_hz), channel)
    top.msg_connect(estimator, "paths", results, "store")
    top.msg_connect(radio, "truth", truth, "store")
    run(top)
    frames = np.rint(np.array(list(tags_of(symbols, "frame_start").values())) / sounding.period_samples).astype(int)
    by_frame = len(frames), -1, geometry.n_tx, n_carriers
    return SimpleNamespace(
        frames=frames,
        sent=sent[frames],
        symbols=np.reshape(symbols.data(), by_frame),
        variances=np.reshape(variances.data(), by_frame),
        channel=np.reshape(channel.data(), by_frame),
        offsets_hz=list(tags_of(symbols, "freq_offset_hz").values()),
        results=messages_of(results),
        truth=messages_of(truth)[0],
        air=air,
    )
