"""`analyze` on a large CSV file with times."""

import json
import re
import subprocess
import sys
import time

import numpy as np

from benchmarks.ingest.load import healthy

CHUNK = 100_000
WITH_PEAK = """
import sys
from curvewatch.cli.main import main
main()
print(open("/proc/self/status").read(), file=sys.stderr)
"""


def write_file(path, rows):
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("time,x,y\n")
        for start in range(0, rows, CHUNK):
            times = (np.datetime64("2025-01-01T00:00:00") + start + np.arange(CHUNK)).astype(str)
            file.writelines(map("{},{:.6f},{:.6f}\n".format, times, *healthy(rng, CHUNK)))


def measure(folder):
    yield "rows", "seconds", "peak memory, MB", "times the first"
    first = None
    for rows in (500_000, 5_000_000):
        write_file(path := folder / "large.csv", rows)
        began = time.perf_counter()
        command = [sys.executable, "-c", WITH_PEAK, "analyze", path, "--time", "time", "--json"]
        result = subprocess.run(command, capture_output=True, text=True, check=True)
        assert json.loads(result.stdout)["filters"][0]["readings"] == rows
        peak = int(re.search(r"VmHWM:\s*(\d+)", result.stderr)[1]) * 1024 / 1e6
        took = time.perf_counter() - began
        first = first or took
        yield f"{rows:,}", f"{took:.1f}", f"{peak:.0f}", f"{took / first:.1f}×"
