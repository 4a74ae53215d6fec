"""Check a file of readings with the service's engine, and no server."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np

from curvewatch.cli import summary, verdict
from curvewatch.cli.errors import CommandError
from curvewatch.cli.files import (
    add_file_arguments,
    by_filter,
    progress_bar,
    read_file,
    settings_from,
)
from curvewatch.monitoring import views
from curvewatch.monitoring.batch import Batch
from curvewatch.monitoring.entries import Configure, Ingest
from curvewatch.monitoring.filter import Filter
from curvewatch.monitoring.messages import NO_TIME
from curvewatch.monitoring.monitor import Monitor
from curvewatch.monitoring.settings import SMALLEST_BASELINE, Settings
from curvewatch.monitoring.views import View
from curvewatch.ui.report import Report

HORIZON = 100_000
# Exit statuses with --fail-on-break. A mistake is 2.
BROKE, CANNOT_TELL = 1, 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    quarter = f"{Settings().baseline_size:,}, or a quarter of the readings if that is less"
    add_file_arguments(parser, horizon=f"{HORIZON:,}", baseline_size=quarter)
    add = parser.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print JSON in place of the text")
    add("--report", type=Path, metavar="OUT.html", help="also write one HTML file with the plots")
    add(
        "--fail-on-break",
        action="store_true",
        help=f"exit with {BROKE} if a curve broke, else {CANNOT_TELL} if one cannot be judged",
    )


def run(args: argparse.Namespace) -> int:
    given = settings_from(args)
    if args.report:
        _check_report_path(args.report, args.file)
    table = read_file(args)
    batch, notes = table.batch, [*table.notes, *table.problems]
    if batch.missing.all():
        raise CommandError(f"{args.file} has no row with both an x and a y.")
    results = []
    report = _report(args, len(batch.filters)) if args.report else None
    with progress_bar("Checking", len(batch)) as bar:
        for part in by_filter(batch):
            monitor, name = Monitor(events_kept=None), part.filters[0]
            for entry in (Configure(name, _defaults(part) | given), Ingest(part)):
                for rows in monitor.apply(entry, NO_TIME):
                    bar.update(rows)
            results.append(_result(monitor.filter(name), part, float(batch.t[-1]), bool(args.time)))
            if report:
                report.add(monitor.filter(name), results[-1])
        bar.update(len(batch) - bar.n)
    if report:
        args.report.write_bytes(report.html(summary.text(results), notes))
        print(f"The report is in {args.report}.", file=sys.stderr)
    everything = {"filters": results, "notes": notes}
    print(json.dumps(everything, indent=2) if args.json else summary.text(results))
    codes = {result["verdict"]["code"] for result in results}
    if not args.fail_on_break:
        return 0
    return BROKE if "broke" in codes else CANNOT_TELL if "cannot_tell" in codes else 0


def _check_report_path(report: Path, source: Path) -> None:
    """Before the analysis, which may be long."""
    if report.is_dir():
        raise CommandError(f"--report needs a file's name, and {report} is a folder.")
    if not report.parent.is_dir():
        raise CommandError(f"There is no folder {report.parent} for the report.")
    if report.exists() and report.samefile(source):
        raise CommandError(f"The report would overwrite {source}; give it another name.")


def _report(args: argparse.Namespace, filters: int) -> Report:
    def label(axis: str, column: str | None) -> str:
        if column is None or column == axis:
            return {"x": "input x", "y": "output y"}[axis]
        return f"{axis}: column {column}" if column.isdigit() else f"{axis}: {column}"

    output = args.y[0] if len(args.y or ()) == 1 else None
    return Report(args.file.name, label("x", args.x), label("y", output), filters, bool(args.time))


def _defaults(batch: Batch) -> dict[str, Any]:
    quarter = int(np.count_nonzero(~batch.missing)) // 4
    baseline_size = max(min(Settings().baseline_size, quarter), SMALLEST_BASELINE)
    return {"horizon": HORIZON, "baseline_size": baseline_size}


def _result(target: Filter, rows: Batch, end: float, timed: bool) -> View:
    windows = {name: views.status(target, name) for name in target.windows}
    events = target.events()
    result: View = views.overview(target) | {"windows": windows, "events": events}
    for name, status in windows.items():
        window = target.window(name)
        status["verdict"] = verdict.of_window(window, status, events, rows, end)
    result["verdict"] = verdict.of_filter({name: w["verdict"] for name, w in windows.items()})
    if not timed:
        result["last_t"] = None
        for event in (*result["events"], *(a for w in windows.values() for a in w["alerts"])):
            event["t"] = None
            if "onset_t" in event["detail"]:
                event["detail"]["onset_t"] = None
    return result
