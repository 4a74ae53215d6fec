"""Send a file of readings to a running service, oldest first."""

import argparse
import math
import time
from collections.abc import Iterator

import numpy as np

from curvewatch.cli.errors import CommandError
from curvewatch.cli.files import (
    add_file_arguments,
    by_filter,
    progress_bar,
    read_file,
    settings_from,
)
from curvewatch.cli.remote import add_token_argument, connect
from curvewatch.monitoring.batch import Batch

ROWS_PER_STEP = 10_000
# With --speed, readings that fall due within this long are sent together.
STEP_SECONDS = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_file_arguments(parser)
    add = parser.add_argument
    add("--url", default="http://127.0.0.1:8000", help="the service (default: %(default)s)")
    add("--speed", type=float, help="keep the file's pace, this many times faster")
    add_token_argument(parser)
    parser.epilog = "Settings that are not given stay as the service has them."


def run(args: argparse.Namespace) -> int:
    if args.speed is not None and not (args.time and 0 < args.speed < math.inf):
        raise CommandError("--speed needs --time, and a number above zero.")
    settings = settings_from(args)
    batch = read_file(args).batch
    with connect(args.url, args) as client:
        for name in batch.filters:
            client.configure(name, **settings)
        with progress_bar("Sending", len(batch), delay=0) as bar:
            for step in _paced(batch, args.speed) if args.speed else _steps(batch):
                for part in by_filter(step):
                    client.send(part.filters[0], part.x, part.y, part.t if args.time else None)
                    bar.update(len(part))
    skipped = int(batch.missing.sum())
    target = repr(batch.filters[0]) if len(batch.filters) == 1 else f"{len(batch.filters)} filters"
    print(f"Sent {len(batch) - skipped:,} readings to {target}; {skipped:,} rows were skipped.")
    return 0


def _steps(batch: Batch) -> Iterator[Batch]:
    rows = ROWS_PER_STEP * max(len(batch.filters), 1)
    for start in range(0, len(batch), rows):
        yield batch.select(slice(start, start + rows))


def _paced(batch: Batch, speed: float) -> Iterator[Batch]:
    due = np.nan_to_num(batch.t - batch.t[:1]) / speed
    began, start = time.monotonic(), 0
    while start < len(batch):
        time.sleep(max(due[start] - (time.monotonic() - began), 0))
        end = int(np.searchsorted(due, time.monotonic() - began + STEP_SECONDS, "right"))
        end = min(max(end, start + 1), start + ROWS_PER_STEP)
        yield batch.select(slice(start, end))
        start = end
