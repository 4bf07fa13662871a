"""`gr-mhomp compile`"""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It takes under a minute on two cores, once, and two seconds when the cache is already full."


def run(arguments: argparse.Namespace) -> int:
    # Here, so that a compiler that cannot start is reported like any other error.
    from gr_mhomp.estimation.estimator import compile_methods
    from gr_mhomp.interpolation.interpolator import compile_kernels
    from gr_mhomp.location.finder import DirectionFinder
    from gr_mhomp.simd.compiling.cache import cache_folder
    from gr_mhomp.wifi.receiver import WifiReceiver

    if cache_folder() is None:
        raise OSError("no folder for the kernels can be written; export NUMBA_CACHE_DIR=a/folder/of/yours")
    compile_methods()
    compile_kernels()
    WifiReceiver(1)
    DirectionFinder([0, 0.5])
    print(f"the kernels are ready, in {cache_folder()}")
    return 0
