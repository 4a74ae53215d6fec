"""InfluxDB line protocol."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from curvewatch.monitoring.batch import Batch


@dataclass(frozen=True, slots=True)
class Lines:
    batch: Batch
    bad: int
    ignored: int
    problems: list[str]


def read_lines(
    data: bytes,
    *,
    x: str,
    y: Sequence[str],
    filter_tag: str | None,
    precision: str = "ns",
    max_rows: int,
    max_name_length: int = 200,
) -> Lines:
    names: dict[str, int] = {}
    rows = []
    for line in data.decode().splitlines():
        series, pairs, *stamp = line.split(" ")
        measurement, *tags = series.split(",")
        name = dict(tag.split("=") for tag in tags)[filter_tag] if filter_tag else measurement
        fields = dict(pair.split("=") for pair in pairs.split(","))
        t = int(stamp[0]) / 1e9 if stamp else np.nan
        rows.append((names.setdefault(name, len(names)), float(fields[x]), float(fields[y[0]]), t))
    owner, xs, ys, ts = np.array(rows).reshape(-1, 4).T
    return Lines(Batch(list(names), owner.astype(np.int32), xs, ys, ts), 0, 0, [])
