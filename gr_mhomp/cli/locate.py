"""`gr-mhomp locate LOG...`"""

import argparse
import contextlib
import csv
import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gr_mhomp.cli import say
from gr_mhomp.cli.shared import _flags
from gr_mhomp.cli.shared._plots import plot_positions
from gr_mhomp.files.number_list import read_numbers
from gr_mhomp.files.path_csv import time_text
from gr_mhomp.files.path_log import read_path_log
from gr_mhomp.location.locator import Fix
from gr_mhomp.location.matching import Located, Survey
from gr_mhomp.location.stations import Station
from gr_mhomp.model.geometry import Geometry

_FORMAT_VERSION = 1
_COVARIANCES = [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)]
_COLUMNS = ["frame", "rx_time_s", "sender", "status", "n_stations", "format_version", "x_m", "y_m", "z_m"]
_COLUMNS += [f"cov_{'xyz'[row]}{'xyz'[column]}_m2" for row, column in _COVARIANCES]
_MOST_DRAWN = 5000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", type=Path, nargs="+", metavar="LOG", help="a CSV of paths for each station")
    parser.add_argument("--position-m", action="append", required=True, metavar="X,Y[,Z]", help="once for each log")
    parser.add_argument("--yaw-deg", type=float, nargs="+", metavar="DEG", help="turns each array's +x toward +y")
    parser.add_argument("--rx-positions", default="0,0.5", metavar="LIST", help="of each array, unless it is a line")
    parser.add_argument("--angle-std-deg", type=float, default=0.5, metavar="DEG", help="of the survey; default 0.5")
    parser.add_argument("--pilot-spacing-hz", type=float, metavar="HZ", help="tells where delays wrap")
    parser.add_argument("--synchronised", action="store_true", help="delays are ranges; it needs the pilot spacing")
    parser.add_argument("--max-range-m", type=float, metavar="M")
    parser.add_argument("--acceleration-m-s2", type=float, default=1.0, metavar="A", help="for smoothing; default 1")
    parser.add_argument("--max-gap-s", type=float, default=0.05, metavar="S", help="within one moment; default 0.05")
    parser.add_argument("--positions", type=Path, metavar="OUT.csv")
    parser.add_argument("--plot", type=_flags.picture, metavar="OUT.png")


def run(arguments: argparse.Namespace) -> int:
    _flags.check_outputs(filter(None, (arguments.positions, arguments.plot)), arguments.logs)
    options = {name: getattr(arguments, name) for name in ("synchronised", "max_range_m", "acceleration_m_s2")}
    survey = Survey(_stations(arguments), arguments.max_gap_s, **options)
    statuses, reasons, drawn = Counter[str](), dict[str, str](), list[Fix]()
    found = _located(survey, arguments.logs)
    first = next(found, None)  # before an output is touched, since it shows logs that do not match their stations
    if first is None:
        raise ValueError("the logs hold no paths of a named sender")
    with contextlib.ExitStack() as stack:
        table = arguments.positions and csv.writer(stack.enter_context(arguments.positions.open("w", newline="")))
        if table:
            table.writerow(_COLUMNS)
        for each in itertools.chain([first], found):
            statuses[each.fix.status] += 1
            reasons[each.fix.status] = each.fix.reason
            drawn = [*drawn[:: 1 + (len(drawn) == _MOST_DRAWN)], each.fix] if arguments.plot else [each.fix]
            if table:
                table.writerow(_row(each))
    print(f"{statuses.total()} moments: {', '.join(f'{count} {status}' for status, count in statuses.most_common())}")
    if drawn[-1].status != "undetermined":
        print(f"the last: {np.round(drawn[-1].position_m, 2)} ± {math.sqrt(drawn[-1].covariance_m2.trace()):.2f} m")
    for status, reason in reasons.items():
        if reason:
            say(f"warning: {statuses[status]} are {status}; in the last, {reason}")
    if arguments.plot:
        plot_positions(arguments.plot, survey.stations, drawn)
    if set(statuses) == {"undetermined"}:
        raise ValueError("no position was determined; check --yaw-deg, and that the logs' times agree to --max-gap-s")
    return 0


def _stations(arguments: argparse.Namespace) -> list[Station]:
    count = len(arguments.logs)
    yaws_deg, spacing_hz = arguments.yaw_deg or [0.0] * count, arguments.pilot_spacing_hz
    if len(arguments.position_m) != count or len(yaws_deg) != count:
        raise ValueError(
            f"there are {count} logs, {len(arguments.position_m)} of --position-m and {len(yaws_deg)} yaws"
        )
    if arguments.synchronised and not spacing_hz:
        raise ValueError("--synchronised needs --pilot-spacing-hz, since delays repeat after one over that")
    freqs_hz = np.arange(1024 if spacing_hz else 1) * (spacing_hz or 0)  # a log does not tell how many there were
    geometry = Geometry(freqs_hz, read_numbers(arguments.rx_positions, True))
    std_rad = math.radians(arguments.angle_std_deg)
    return [
        Station(geometry, read_numbers(position_m), math.radians(yaw_deg), angle_std_rad=std_rad)
        for position_m, yaw_deg in zip(arguments.position_m, yaws_deg, strict=True)
    ]


def _located(survey: Survey, logs: list[Path]) -> Iterator[Located]:
    numbered = (zip(itertools.repeat(index), read_path_log(log), strict=False) for index, log in enumerate(logs))
    for index, result in heapq.merge(*numbered, key=lambda pair: pair[1].rx_time or (pair[1].frame, 0.0)):
        yield from survey.add(index, result)
    yield from survey.finish()


def _row(located: Located) -> list[object]:
    position_m, covariance_m2 = (
        np.pad(each, (0, 3 - len(each)), constant_values=np.nan)
        for each in (located.fix.position_m, located.fix.covariance_m2)
    )
    numbers = (*position_m, *(covariance_m2[place] for place in _COVARIANCES))
    head = located.frame, time_text(located.rx_time), located.sender, located.fix.status, located.n_stations
    return [*head, _FORMAT_VERSION, *(f"{value:.6g}" if math.isfinite(value) else "" for value in numbers)]
