"""`gr-mhomp compile`"""

import argparse
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

from tqdm import tqdm

_ESTIMATOR = (
    "import gr_mhomp as m; from gr_mhomp.estimation.estimator import compile_methods as c; c(m.Geometry([0], {}))"
)
_PARTS = {
    "panels, circles and symbols": _ESTIMATOR.format("m.circle(5)"),
    "lines, the interpolator and the receivers": _ESTIMATOR.format("[0]")
    + "; from gr_mhomp.interpolation.interpolator import compile_kernels; compile_kernels()"
    + "; from gr_mhomp.wifi.receiver import WifiReceiver; WifiReceiver(1)"
    + "; m.Estimator(m.Geometry.uniform(2, 1, 64, 1e6)); m.DirectionFinder([0, 0.5])",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It takes one to two minutes once, and a few seconds when the cache is already full."


def run(arguments: argparse.Namespace) -> int:
    with ThreadPoolExecutor(min(len(_PARTS), os.cpu_count() or 1)) as pool:
        jobs = {
            pool.submit(subprocess.run, [sys.executable, "-c", program], capture_output=True, text=True): name
            for name, program in _PARTS.items()
        }
        with tqdm(
            total=len(jobs), desc="compiling the kernels", bar_format="{desc}: {n} of {total} builds, {elapsed}"
        ) as bar:
            waiting = set(jobs)
            while waiting:
                waiting = wait(waiting, 1.0 if sys.stderr.isatty() else None).not_done
                bar.update(len(jobs) - len(waiting) - bar.n)
    for job, name in jobs.items():
        if job.result().returncode:
            raise ImportError(
                f"the kernels for {name} did not compile; run `gr-mhomp doctor`. {job.result().stderr[-300:]}"
            )
    return 0
