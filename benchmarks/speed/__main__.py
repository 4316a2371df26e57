"""``python -m benchmarks.speed [TABLE...]``; the peers come from ``pip install --group peers``."""

import sys

from . import own, peers

TABLES = [own.iterations, own.auto, own.memory, own.start_up, peers.richardson_lucy, peers.scico]

if __name__ == "__main__":
    tables = {table.__name__: table for table in TABLES}
    for name in sys.argv[1:] or tables:
        tables[name]()
