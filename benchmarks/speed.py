"""Print the tables of docs/performance.md."""

import argparse

from timing.flowgraphs import latency, sustained
from timing.frames import kinds, scaling, worst
from timing.methods import batches, methods

TABLES = {table.__name__: table for table in (methods, batches, kinds, sustained, latency, scaling, worst)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TABLES, nargs="+", default=TABLES)
    for name in parser.parse_args().only:
        TABLES[name]()


if __name__ == "__main__":
    main()
