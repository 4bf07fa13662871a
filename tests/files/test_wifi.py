"""CSI logs, laid out bit by bit as the tools' own sources do: read_bfee.c, and recvCSI/csi_fun.c."""

import struct
from pathlib import Path

import numpy as np
import pytest
from commands import denoised, estimate
from truth import channel, gaussian, nmse_db, random_paths

from gr_mhomp import Estimator, Geometry
from gr_mhomp.files.formats import read_stored

pytestmark = pytest.mark.usefixtures("scratch_folder")

CARRIERS = {
    ("intel", 20): [*range(-28, 0, 2), -1, *range(1, 28, 2), 28],
    ("intel", 40): [*range(-58, 0, 4), *range(2, 59, 4)],
    ("atheros", 20): [*range(-28, 0), *range(1, 29)],
    ("atheros", 40): [*range(-58, -1), *range(2, 59)],
}


class Bits:
    """Least significant first."""

    def __init__(self):
        self.value = self.length = 0

    def put(self, number, width):
        self.value |= (int(number) & (2**width - 1)) << self.length
        self.length += width

    def bytes(self, word=1):
        return self.value.to_bytes(-(-self.length // (8 * word)) * word, "little")


def intel_record(csi, mhz=20, sockets=(0, 1, 2), rssi=(40, 40, 40)):
    bits, (n_rx, n_tx, _) = Bits(), csi.shape
    for tone in range(30):
        bits.put(7, 3)
        for rx in range(n_rx):
            for tx in range(n_tx):
                bits.put(csi[rx, tx, tone].real, 8)
                bits.put(csi[rx, tx, tone].imag, 8)
    selection, rate = sum(socket << 2 * chain for chain, socket in enumerate(sockets)), 0x100 | 0x800 * (mhz == 40)
    body = struct.pack("<BIHHBB3BbBBHH", 187, 1, 1, 0, n_rx, n_tx, *rssi, -90, 30, selection, len(bits.bytes()), rate)
    return struct.pack(">H", len(body + bits.bytes())) + body + bits.bytes()


def atheros_record(csi, mhz=20, order="<"):
    bits, (n_rx, n_tx, tones) = Bits(), csi.shape
    for tone in range(tones):
        for tx in range(n_tx):
            for rx in range(n_rx):
                bits.put(csi[rx, tx, tone].imag, 10)
                bits.put(csi[rx, tx, tone].real, 10)
    data = bits.bytes(4)
    body = struct.pack(f"{order}QHH11BH", 1, len(data), 2437, 0, 0, 0x88, mhz == 40, tones, n_rx, n_tx, *[40] * 4, 7)
    return struct.pack(f"{order}H", len(body + data) + 7) + body + data + b"payload"


RECORDS = {"intel": intel_record, "atheros": atheros_record}


def integers(rng, *shape):
    return rng.integers(-128, 128, shape) + 1j * rng.integers(-128, 128, shape)


def read(data, card=None):
    Path("log.dat").write_bytes(data)
    return read_stored(Path("log.dat"), card, None, "complex64", "little")


def assert_proportional(found, expected):
    np.testing.assert_allclose(
        found * abs(expected).mean() / abs(found).mean(), np.broadcast_to(expected, found.shape), atol=1e-3
    )


@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (1, 3), (2, 2), (3, 2), (3, 3)])
@pytest.mark.parametrize(("card", "mhz"), CARRIERS)
def test_every_sample_lands_on_its_antennas_and_tone(rng, card, mhz, shape):
    carriers = np.array(CARRIERS[card, mhz])
    csi = integers(rng, *shape, len(carriers))
    stored = read(RECORDS[card](csi * np.where((carriers > 0) & (mhz == 40), 1j, 1), mhz) * 2)
    assert_proportional(stored.array, csi)
    np.testing.assert_array_equal(stored.known["pilot_freqs_hz"], carriers * 312.5e3)
    assert (len(stored.array), stored.notes) == (2, [])


@pytest.mark.parametrize(("card", "mhz"), CARRIERS)
def test_a_log_gives_its_paths_and_says_what_is_left_out(card, mhz, capsys):
    carriers = np.array(CARRIERS[card, mhz])
    csi = np.round(
        channel(Geometry(carriers * 312.5e3, [0, 0.5, 1], [0, 0.5]), [5.3e-8, 4.1e-7], [1, 2], [2, 1], [70, 30j])
    )
    sent = csi * np.where((carriers > 0) & (mhz == 40), 1j, 1)
    whole, narrow = (RECORDS[card](each, mhz) for each in (sent, sent[:, :1]))
    Path("log.dat").write_bytes(whole * 3 + narrow + whole[:50])
    frames = denoised(f"log.dat --format {card} --paths out.csv")
    assert nmse_db(frames * abs(csi).mean() / abs(frames).mean(), [csi] * 3) < -35
    table = np.genfromtxt("out.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["delay_s"], [5.3e-8, 4.1e-7] * 3, atol=1e-9)
    assert np.isnan(table["aoa_rad"]).all()
    warnings = capsys.readouterr().err
    assert "cut short" in warnings
    assert f"1 packets are left out: they are 3x1 at {mhz} MHz, not 3x2" in warnings


@pytest.mark.parametrize(("lead", "order"), [(b"", "<"), (b"", ">"), (b"\x00", "<"), (b"\xff", ">")])
def test_atheros_in_either_byte_order_marked_or_not(rng, lead, order):
    csi = 4 * integers(rng, 3, 2, 56)
    stored = read(lead + atheros_record(csi[:0, :0, :0], order=order) * 3 + atheros_record(csi, order=order) * 2)
    np.testing.assert_array_equal(stored.array, [csi, csi])
    assert stored.notes == ["3 packets hold no CSI"]


def test_intel_chains_go_to_their_sockets(rng):
    csi = integers(rng, 3, 2, 30)
    other_record = b"\x00\x05\xc1data"
    assert_proportional(
        read(intel_record(csi) + other_record + intel_record(csi[[2, 0, 1]], sockets=(2, 0, 1))).array, csi
    )
    pair = csi[:2]
    records = [(pair, (0, 2, 1)), (pair[::-1], (2, 0, 1)), (pair * 1j, (0, 1, 2))]
    stored = read(b"".join(intel_record(each, sockets=sockets) for each, sockets in records))
    assert_proportional(stored.array, pair)
    assert stored.notes == [
        "1 packets are left out: they are 2x2 at 20 MHz on sockets AB, not 2x2 at 20 MHz on sockets AC"
    ]


def test_intel_is_scaled_to_the_cards_own_snr():
    # -34 dBm of signal in -90 dBm of noise, and in a rounding noise that the tool takes for 1 in 50 squared.
    stored = read(intel_record(np.full((1, 1, 30), 50), rssi=(40, 0, 0)))
    np.testing.assert_allclose(abs(stored.array) ** 2, 1 / (10**-5.6 + 50**-2), rtol=1e-5)


@pytest.mark.parametrize("card", RECORDS)
def test_damage_loses_only_what_follows_it(rng, card):
    record = RECORDS[card](integers(rng, 2, 2, len(CARRIERS[card, 20])))
    stored = read(record * 4 + bytes(100) + record, card)
    assert len(stored.array) == 4
    assert f"the record at byte {4 * len(record)} is damaged" in stored.notes[0]


def test_the_snr_is_no_more_than_rounding_allows(rng):
    geometry = Geometry(np.array(CARRIERS["intel", 20]) * 312.5e3, [0, 0.5, 1])
    frames = [channel(geometry, **random_paths(rng, 50, rng.exponential(1e-7, 50))) for _ in range(60)]
    frames = [np.round(25 * frame / np.sqrt(np.mean(abs(frame) ** 2))) for frame in frames]
    Path("log.dat").write_bytes(b"".join(map(intel_record, frames)))
    assert estimate("log.dat --paths out.csv") == 0
    snr_db = np.genfromtxt("out.csv", delimiter=",", names=True)["snr_db"]
    assert 33 < np.median(snr_db) <= snr_db.max() < 10 * np.log10(6 * 25**2) + 0.3


@pytest.mark.parametrize("carriers", [CARRIERS["intel", 20], [*range(-30, 0, 2), *range(1, 31, 2)]])
def test_a_near_alias_is_sought_only_in_a_window_that_holds_it(rng, carriers):
    geometry = Geometry(np.array(carriers) * 312.5e3, [0, 0.5, 1])
    step = np.exp(0.25j * (geometry.pilot_freqs_hz > 0))

    def far_share(make, **options):
        frames = [make() + 0.03 * gaussian(rng, *geometry.shape) for _ in range(60)]
        estimates = Estimator(geometry, estimate_aoa=False, **options).estimate_batch(frames)
        return np.mean([np.any(abs(e.paths.delay_s - 1.7e-6) < 3e-7) for e in estimates])

    def room():
        return channel(geometry, **random_paths(rng, 30, 1e-7 + rng.exponential(4e-8, 30))) * step / 5

    def echo():
        return channel(geometry, [1e-7, 1.72e-6], [1, 1], [1, 1], [1, 0.2])

    assert far_share(room) == far_share(echo) == 0
    assert far_share(echo, delay_range_s=(-0.2e-6, 3e-6)) > 0.8


def test_packet_times_run_on_past_the_counters_wrap(rng):
    csi, stamps_us = integers(rng, 1, 1, 30), [2**32 - 700, 2**32 - 200, 1300, 5, 1005]
    intel, atheros = intel_record(csi), atheros_record(integers(rng, 1, 1, 56), order=">")
    for log in (
        b"".join(intel[:3] + struct.pack("<I", stamp) + intel[7:] for stamp in stamps_us),
        b"".join(atheros[:2] + struct.pack(">Q", stamp) + atheros[10:] for stamp in stamps_us),
    ):
        np.testing.assert_allclose(np.sum(list(read(log).stamps.values()), axis=1) * 1e6, [0, 500, 2000, 3000, 4000])


@pytest.mark.parametrize("card", RECORDS)
def test_a_log_is_recognised_after_many_packets_without_csi(rng, card):
    without_csi = {
        "atheros": struct.pack("<HQHH11BH", 1025, 1, 0, 2437, *[0] * 11, 1000) + bytes(1000),
        "intel": struct.pack(">HB", 1001, 0xC1) + bytes(1000),
    }
    records = b"".join(RECORDS[card](integers(rng, 2, 1, len(CARRIERS[card, 20]))) for _ in range(3))
    assert read(without_csi[card] * 300 + records).array.shape[:3] == (3, 2, 1)
