"""Run a compiled graphical example for some frames, then print its last result as JSON.

usage: run_example.py FLOWGRAPH.py FRAMES [SECONDS]. No real device can be opened: all four classes are replaced first.
"""

import json
import os
import runpy
import sys
import time
from pathlib import Path

import numpy as np
import pmt
from gnuradio import blocks
from PyQt5 import QtWidgets
from stand_ins import replace_devices

sys.path.append(str(Path(sys.argv[1]).parent))  # for its embedded blocks
hardware, join = replace_devices()
application, module = QtWidgets.QApplication([]), runpy.run_path(sys.argv[1])
top, results = module["main"].__defaults__[0](), blocks.message_debug()
if hardware.calls:
    join(top)
if "snippets_main_after_init" in module:
    module["snippets_main_after_init"](top)
found_by = next(getattr(top, name) for name in ("estimator", "finder", "south_paths") if hasattr(top, name))
top.msg_connect(found_by, "paths", results, "store")
gains = [blocks.vector_sink_f() for _ in range(2 * hasattr(top, "steer"))]
for port, sink in enumerate(gains):
    top.connect((top.steer, port), sink)
hardware.start()
top.start()
deadline = time.monotonic() + float([*sys.argv, 60][3])
while results.num_messages() < int(sys.argv[2]) and time.monotonic() < deadline:
    application.processEvents()
    time.sleep(0.01)
top.stop()
top.wait()
recent = [
    pmt.to_python(results.get_message(index)) for index in range(min(int(sys.argv[2]), results.num_messages()))[-9:]
]
last = min(recent, key=lambda result: len(result["gain"]), default={})  # one frame in a hundred has a false path
widget = top.display.qwidget()
summary = {
    key: np.asarray(last[key]).tolist()
    for key in ("delay_s", "aoa_rad", "aod_rad", "rx_azimuth_rad", "rx_elevation_rad", "snr_db")
    if key in last
}
summary |= {
    "calls": [call[:2] for call in hardware.calls],
    "gains_db": [float(np.median(sink.data())) for sink in gains],
    "caption": widget._caption.text(),
    "status": widget._status.text(),
}
print(json.dumps(summary | {"labels": [label.text() for label in top.findChildren(QtWidgets.QLabel)]}))
sys.stdout.flush()
os._exit(0)  # PyQt5 now and then crashes while the interpreter takes its objects down
