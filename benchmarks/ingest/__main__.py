"""python -m benchmarks.ingest [PART ...] prints Markdown tables. It needs Linux and river."""

import argparse
import os
import platform
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.ingest import engine, features, files, fleet, http, limits, release, soak

PARTS = {
    "http": http.measure,
    "engine": engine.measure,
    "release": release.measure,
    "features": features.measure,
    "limits": limits.measure,
    "full": limits.full_fleet,
    "fleet": fleet.measure,
    "soak": soak.measure,
    "files": files.measure,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
parser.add_argument("--folder", default=".", help="on the disk to be measured (default: .)")
args = parser.parse_args()
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
for part in args.parts or PARTS:
    with TemporaryDirectory(prefix="benchmark-", dir=args.folder) as folder:
        rows = PARTS[part](Path(folder).resolve())
        header = next(rows)
        print(f"\n### {part}\n\n| {' | '.join(header)} |\n{'|---' * len(header)}|")
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)
