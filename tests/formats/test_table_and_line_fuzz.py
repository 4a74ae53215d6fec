"""Mutated input gives a sound batch or a FormatError, and nothing else."""

import random

import numpy as np
import pytest

from curvewatch.estimators.readings import LARGEST_VALUE
from curvewatch.formats.errors import FormatError
from curvewatch.formats.lines import Fields, read_lines
from curvewatch.formats.table import TableOptions, read_table
from curvewatch.monitoring.batch import EARLIEST_TIME, LATEST_TIME

TABLES = [
    b"Title\n\nt,unit,x,y\ns,,bar,kW\n2024-01-02 10:00,a,1.5,2\n2024-01-02 11:00+01,b,3,4\n",
    b't;unit;x;y\n01.02.24 23:00;"a";1,234;2,5\n02.02.24 00:00;b;1.234,5;NULL\nTotal;;1;2\n',
    b"t  unit  x  y\n13/01/2024 1:00 PM  a  1  2\n14/01/2024 2:00 AM  b  3  4\n",
    b"t\tunit\tx\ty\n45000.5\ta\t1 kW\t2\n45001\tb\t3 kW\t4\n",
    b"t,unit,x,y\n23:59,1,1,2\n00:00,2,3,4\n",
    b'{"t":1700000000,"unit":"a","x":1,"y":2}\n{"t":1700000001,"unit":"b","x":[3],"y":{"z":4}}\n',
]
LINES = (
    b'm,unit=a\\ b x=1.5,y=2i,s="q\\"" 1700000000000000000\n# c\nm,unit=c x=1 5\nm,unit=c y=2 5\n'
)
PIECES = [
    *(bytes([byte]) for byte in b',;\t "\n\r\\#=.-:/0019e{}[]\0\xff\xc3'),
    *(b"9" * 30, b"1e999", b"nan", b"\xff\xfe", b"\x1f\x8b", b"x", b"y", b"\\ud800", b"0000"),
    *("²".encode(), "٣".encode(), "İ".encode(), b",,,", b"\n\n"),
]
CHOICES = {
    "x": ["x", "3", "1"],
    "y": [("y",), ("4",), ("y", "x"), ("2",)],
    "time": [(), ("t",), ("t",), ("1",), ("1", "2"), ("1", "2", "3")],
    "filter_column": [None, None, "unit", "2"],
    "day_first": [None, None, True, False],
    "decimal": [None, None, ",", "."],
    "missing": [(), ("1,234", "a")],
    "timezone": [None, None, "Europe/Berlin", "+05:30"],
    "separator": [None] * 8 + ["space", ";", "e"],
    "encoding": [None] * 12 + ["utf-16", "gbk", "hex", "idna"],
    "time_format": [None] * 12 + ["excel", "ns", "%H:%M", "%Y%Y", "%"],
}


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randrange(6)):
        place = rng.randrange(len(data) + 1)
        copied = data[rng.randrange(len(data) + 1) :][: rng.randrange(40)]
        data[place : place + rng.choice([0, 0, 1, 1, 9])] = rng.choice([*PIECES, b"", copied])
    return bytes(data)


def assert_sound(batch):
    assert len(batch.x) == len(batch.y) == len(batch.t) == len(batch.owner)
    assert len(set(batch.filters)) == len(batch.filters)
    assert set(batch.owner.tolist()) == set(range(len(batch.filters)))
    assert not np.any(np.abs([batch.x, batch.y]) > LARGEST_VALUE)
    assert not np.any((batch.t < EARLIEST_TIME) | (batch.t > LATEST_TIME))
    "".join(batch.filters).encode()


@pytest.mark.parametrize("seed", range(3))
def test_tables(seed):
    rng = random.Random(seed)
    for _ in range(400):
        options = TableOptions(**{key: rng.choice(values) for key, values in CHOICES.items()})
        try:
            table = read_table(mutated(rng.choice(TABLES), rng), options)
        except FormatError as error:
            str(error).encode()
            continue
        assert_sound(table.batch)
        assert not np.any(np.diff(table.batch.t) < 0)


@pytest.mark.parametrize("seed", range(3))
def test_lines(seed):
    rng = random.Random(seed)
    for _ in range(600):
        options = {"y": rng.choice([["y"], ["y", "s"]]), "filter_tag": rng.choice([None, "unit"])}
        try:
            lines = read_lines(mutated(LINES, rng), Fields(**options), max_rows=100)
        except FormatError:
            continue
        assert_sound(lines.batch)
