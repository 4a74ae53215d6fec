"""What `analyze` and `replay` share: the flags for a file and for settings, and reading it."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from curvewatch.cli.errors import CommandError
from curvewatch.estimators.readings import select_others
from curvewatch.formats.table import Table, TableOptions, read_table
from curvewatch.monitoring.batch import Batch
from curvewatch.monitoring.settings import Settings, name_problem

_SETTINGS = {
    "horizon": ("N", "how many of its latest readings each window keeps"),
    "baseline_size": ("N", "how many readings a window takes before it starts judging"),
    "false_alarm_interval": ("N", "healthy readings per false warning, per window"),
    "tolerance": ("SHIFT", "the smallest shift in y worth an alert"),
}
_FORMAT = {
    "decimal": ("MARK", "the decimal mark: point or comma"),
    "separator": ("CHAR", "between cells: one character, tab or space"),
    "encoding": ("NAME", "the text's encoding, such as cp1251 or shift_jis"),
    "timezone": ("ZONE", "the zone of times that name none, such as Europe/Berlin (default: UTC)"),
    "time_format": ("FORMAT", "a strptime pattern, or s, ms, us, ns or excel for numbers"),
    "sheet": ("SHEET", "a workbook's sheet, by name or position"),
}


def add_file_arguments(parser: argparse.ArgumentParser, **defaults: str) -> None:
    """`defaults` describe the settings whose default is not the service's."""
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="CSV or other text, JSON Lines, Parquet or xlsx"
    )
    add = parser.add_argument_group("columns", "By name, or by position from 1.").add_argument
    add("--x", default="x", metavar="COL", help="the input (default: x)")
    add("--y", action="append", metavar="COL", help="the output (default: y); repeat for several")
    add(
        "--with",
        dest="others",
        action="append",
        metavar="COL",
        help="another input that drives y, such as a temperature or a mode; repeat for up to eight",
    )
    add("--time", action="append", metavar="COL", help="the time; repeat for a date and a time")
    add("--filter-column", metavar="COL", help="names each row's filter")
    add("--filter", metavar="NAME", help="names the one filter (default: the file's name)")

    spelling = parser.add_argument_group("format", "Worked out from the file where it can be.")
    spelling.add_argument(
        "--missing", action="append", metavar="VALUE", help="marks a missing measurement"
    )
    add = spelling.add_mutually_exclusive_group().add_argument
    add("--day-first", action="store_const", const=True, help="read 01/02 as 1 February")
    add(
        "--month-first",
        dest="day_first",
        action="store_const",
        const=False,
        help="read 01/02 as 2 January",
    )
    for option, (metavar, meaning) in _FORMAT.items():
        spelling.add_argument("--" + option.replace("_", "-"), metavar=metavar, help=meaning)

    add = parser.add_argument_group("settings").add_argument
    add(
        "--window",
        action="append",
        type=_window,
        metavar="[NAME=]LOWER:UPPER",
        help="a range of x to watch beside all; either end may be left out",
    )
    add("--no-adapt", action="store_true", help="keep the baseline as it was first learnt")
    for setting, (metavar, meaning) in _SETTINGS.items():
        usual = getattr(Settings(), setting)
        default = defaults.get(setting, f"{usual:,}" if usual else "learnt from the baseline")
        flag = "--" + setting.replace("_", "-")
        add(flag, type=float, metavar=metavar, help=f"{meaning} (default: {default})")


def settings_from(args: argparse.Namespace) -> dict[str, Any]:
    """The settings that were given as flags, checked."""
    given = {name: value for name in _SETTINGS if (value := getattr(args, name)) is not None}
    if args.no_adapt:
        given["adapt"] = False
    if args.window:
        given["windows"] = dict(args.window)
    return Settings().changed(given).model_dump(include=set(given))


def read_file(args: argparse.Namespace) -> Table:
    """Read the file, with what the reader has to say on standard error."""
    outputs = tuple(args.y or ["y"])
    if args.filter is not None and (args.filter_column or len(outputs) > 1):
        raise CommandError("--filter names one filter; leave it out when the columns name several.")
    name = args.file.name.removesuffix(".gz").rsplit(".", 1)[0] or args.file.name
    name = name if args.filter is None else args.filter
    if problem := name_problem(name):
        raise CommandError(f"The filter's name {name!r} {problem}; give another with --filter.")
    options = TableOptions(
        x=args.x,
        y=outputs,
        others=tuple(args.others or ()),
        time=tuple(args.time or ()),
        filter_column=args.filter_column,
        name=name,
        missing=tuple(args.missing or ()),
        day_first=args.day_first,
        **{option: getattr(args, option) for option in _FORMAT},
    )
    # A pipe can be read only once, and the reader looks at a file's start before it decides how.
    source = args.file if args.file.is_file() else args.file.read_bytes()
    with progress_bar("Reading", None, "B") as bar:

        def advance(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        table = read_table(source, options, progress=advance)
    for remark in (*table.notes, *table.problems):
        print(remark, file=sys.stderr)
    return table


def progress_bar(doing: str, total: int | None, unit: str = "", delay: float = 1.0) -> "tqdm[Any]":
    """Shown once the work has taken `delay` seconds, and seldom when it goes to a log."""
    interval = 0.1 if sys.stderr.isatty() else 2.0
    return tqdm(
        desc=doing, total=total, unit=unit, unit_scale=True, delay=delay, mininterval=interval
    )


def by_filter(batch: Batch) -> Iterator[Batch]:
    """One batch for each filter that has rows, in the order that they were in."""
    if len(batch.filters) == 1:
        yield batch
        return
    order = np.argsort(batch.owner, kind="stable")
    ends = np.bincount(batch.owner, minlength=len(batch.filters)).cumsum()
    for name, rows in zip(batch.filters, np.split(order, ends[:-1]), strict=False):
        if len(rows):
            yield Batch.of(
                name, batch.x[rows], batch.y[rows], batch.t[rows], select_others(batch.others, rows)
            )


def _window(text: str) -> tuple[str, dict[str, float | None]]:
    name, _, span = text.rpartition("=")
    try:
        lower, upper = (float(end) if end.strip() else None for end in span.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} should be like 8:12 or mid=8:12") from None
    return name or span, {"lower": lower, "upper": upper}
