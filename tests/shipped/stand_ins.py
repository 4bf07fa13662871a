"""Stand-ins for UHD and Soapy devices. They wire in the virtual radio, and check every call
against the signatures of the real bindings, which are read but never instantiated."""

import re
import sys
import time
from numbers import Integral, Number, Real
from pathlib import Path

import numpy as np
import scipy.signal
from gnuradio import blocks, gr, soapy, uhd

from gr_mhomp import Sounding
from gr_mhomp.blocks import virtual_radio

CHECKOUT = Path(__file__).parents[2]
KINDS = {"int": Integral, "float": Real, "complex": Number, "str": str, "bool": bool, "List": (list, tuple)}


def accepts(signature, arguments):
    parameters = re.findall(r"(\w+): ([\w.:]+)[^,=]*(=)?", re.sub(r"\[.*?\]|<.*?>", "", signature))[1:]
    if not sum(not default for *_, default in parameters) <= len(arguments) <= len(parameters):
        return False
    return all(
        isinstance(value, KINDS[kind])
        if kind in KINDS
        else re.split("[.:]", kind)[-1] in [c.__name__ for c in type(value).__mro__]
        for value, (_, kind, _) in zip(arguments, parameters, strict=False)
    )


def check_call(real_class, name, arguments):
    signatures = re.findall(rf"{name}\((self.*)\) ->", getattr(real_class, name).__doc__)
    if name == "set_center_freq" and isinstance(
        arguments[0], Real
    ):  # the Python wrapper turns a number into a tune request
        arguments = (uhd.tune_request_t(arguments[0]), *arguments[1:])
    assert any(accepts(each, arguments) for each in signatures), (
        f"{real_class.__name__}.{name}{arguments} fits none of {signatures}"
    )


class Hardware:
    """What a B210 and a LimeSDR do to a flowgraph that sets them up wrongly: it hears nothing."""

    def __init__(self):
        self.calls, self.mutes, self._zero_s = [], [], time.monotonic() - 100

    def now_s(self):
        return time.monotonic() - self._zero_s

    def start(self):
        """gr-uhd makes its streamers only now. Two channels halve a B210's clock, so its ticks count double."""
        self._zero_s -= self.now_s()
        times_s = [arguments[0].get_real_secs() for _, name, arguments in self.calls if name == "set_start_time"]
        balances = [arguments[1] for _, name, arguments in self.calls if name == "set_iq_balance"]
        for mute in self.mutes:
            mute.set_mute(any(start_s < self.now_s() for start_s in times_s) or 0 in balances)


class Device(gr.hier_block2):
    """One direction of a two-channel radio."""

    def __init__(self, real_class, hardware, n_in, n_out):
        gr.hier_block2.__init__(self, "stand_in", gr.io_signature(n_in, n_in, 8), gr.io_signature(n_out, n_out, 8))
        self._real_class, self._hardware = real_class, hardware

    def __getattr__(self, name):
        if not name.startswith(("set_", "get_time", "clear_")):
            return super().__getattr__(name)

        def call(*arguments):
            check_call(self._real_class, name, arguments)
            self._hardware.calls.append((self._real_class.__name__, name, arguments))
            return uhd.time_spec(self._hardware.now_s())

        return call


def replace_devices():
    """Returns their `Hardware`, and a function that joins the transmitter to the receiver."""
    hardware, sounding, made = Hardware(), Sounding(n_rx=2, n_tx=2, sample_rate_hz=2e6), {}

    def maker(real_class, transmits):
        def make(*arguments):
            check_call(real_class, "__init__", arguments)
            if "cell" in Path(sys.argv[1]).name:
                made[transmits] = device = Device(real_class, hardware, 0, 1)
                pairs = np.fromfile(CHECKOUT / "examples/cell_rx0.cs8", np.int8).astype(np.float32)
                samples = scipy.signal.resample(pairs.view(np.complex64), len(pairs) // 2 * 240 // 384)
                device.connect(blocks.vector_source_c(samples, True), blocks.throttle(8, 2.4e6), device)
                return device
            listens = "wifi" in sys.argv[1]
            made[transmits] = device = Device(real_class, hardware, 0 if listens else 2, 2)
            if listens:
                for port in range(2):
                    recording = blocks.file_source(8, str(CHECKOUT / f"examples/wifi_rx{port}.cfile"), True)
                    device.connect(recording, blocks.throttle(8, 1e5), (device, port))
                return device
            if transmits:
                device.connect(device, blocks.throttle(8, 2e6), device)
                device.connect((device, 1), blocks.copy(8), (device, 1))
                return device
            radio = virtual_radio(
                sounding,
                [0.7e-6, 3.4e-6, 7.1e-6],
                np.radians([60, 115, 85]),
                np.radians([110, 55, 80]),
                [1, 0.6j, -0.4],
                splitter_s=1,
                chain_phase_rad=np.pi,
                chain_delay_s=2e-7,
            )
            for port in range(2):
                device.connect((device, port), (radio, port))
                hardware.mutes.append(blocks.mute_cc())
                device.connect((radio, port), hardware.mutes[-1], (device, port))
            return device

        return make

    def join(top):
        for port in range(2 if True in made else 0):
            top.connect((made[True], port), (made[False], port))

    uhd.usrp_sink, uhd.usrp_source = maker(uhd.uhd_python.usrp_sink, True), maker(uhd.uhd_python.usrp_source, False)
    soapy.sink, soapy.source = maker(soapy.sink, True), maker(soapy.source, False)
    return hardware, join
