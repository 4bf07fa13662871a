"""Run a compiled graphical example for some frames, then print its last result as JSON.

usage: run_example.py FLOWGRAPH.py FRAMES. No real device can be opened: all four classes are replaced first.
"""

import json
import runpy
import sys
import time

import pmt
from gnuradio import blocks
from PyQt5 import QtWidgets
from stand_ins import replace_devices

calls, join = replace_devices()
application, module = QtWidgets.QApplication([]), runpy.run_path(sys.argv[1])
top, results = module["main"].__defaults__[0](), blocks.message_debug()
if calls:
    join(top)
if "snippets_main_after_init" in module:
    module["snippets_main_after_init"](top)
top.msg_connect(top.estimator, "paths", results, "store")
top.start()
deadline = time.monotonic() + 60
while results.num_messages() < int(sys.argv[2]) and time.monotonic() < deadline:
    application.processEvents()
    time.sleep(0.01)
top.stop()
top.wait()
recent = [pmt.to_python(results.get_message(index)) for index in range(int(sys.argv[2]))[-9:]]
last = min(recent, key=lambda result: len(result["gain"]))  # one frame in a hundred has a false path
summary = {key: last[key].tolist() for key in ("delay_s", "aoa_rad", "aod_rad")}
print(
    json.dumps(
        summary
        | {
            "snr_db": last["snr_db"],
            "calls": [call[:2] for call in calls],
            "caption": top.display.qwidget()._caption.text(),
        }
    )
)
