"""Mutated tables, lines and JSON. With FUZZ_SECONDS set, each test goes on for that long."""

import json
import os
import time

TABLES = [
    b"Title\n\nt,unit,x,y\ns,,bar,kW\n2024-01-02 10:00,a,1.5,2\n2024-01-02 11:00+01,b,3,4\n",
    b"t (GMT-07:00),unit,x,y\n0,a,1 W,10\n5,b,2 kW,20\n0,a,3,30\n5,b,4\n9,a,5,50\n",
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
    "time": [("t",), (), ("1",), ("1", "2"), ("1", "2", "3")],
    "filter_column": [None, None, "unit", "2"],
    "others": [(), ("unit",), ("1",), ("x", "unit")],
    "only": [(), ("unit=a",), ("unit=a", "unit=b"), ("x=1",), ("=",)],
    "pair_within": [None, 0.0, 3600.0, 1e300],
    "day_first": [None, None, True, False],
    "decimal": [None, None, ",", "."],
    "missing": [(), ("1,234", "a")],
    "timezone": [None, None, "Europe/Berlin", "+05:30"],
    "separator": [None] * 8 + ["space", ";", "e"],
    "encoding": [None] * 12 + ["utf-16", "gbk", "hex", "idna"],
    "time_format": [None] * 12 + ["excel", "ns", "%H:%M", "%Y%Y", "%"],
}
LINE_CHOICES = {
    "y": [("y",), ("y", "s")],
    "filter_tag": [None, "unit"],
    "others": [(), (), ("s",), ("unit", "x")],
    "only": [(), (), (), ("unit=c",), ("y=2",)],
}
JSON = [
    b'{"x":1.5,"y":"2","t":"2025-03-01T14:02:00.5+01:00","with":{"a":1,"m":"eco"},"filter":"a"}',
    b'[{"x":1,"t":1700000000,"filter":"a"},{"y":2,"t":1700000000.003,"filter":"a"}]',
    b'{"x":[1,2],"y":{"a":[3,null],"b":[5,6]},"t":[1e9,"20250301T1402Z"],"with":{"a":[1,"b"]}}',
    b'{"y":[1,2],"t":[1700000000,1700000060],"filter":["a","b"]}',
]


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.randrange(6)):
        place = rng.randrange(len(data) + 1)
        copied = data[rng.randrange(len(data) + 1) :][: rng.randrange(40)]
        data[place : place + rng.choice([0, 0, 1, 1, 9])] = rng.choice([*PIECES, b"", copied])
    return bytes(data)


ODD_VALUES = [None, True, "", "a", "\ud800", "{0}", 0, -1.5, 1e308, 10**400, float("nan")]
ODD_VALUES += ["2025-03-01T14:00:00Z", "0001-01-01T00:00:00+23:59", "9999-12-31T23:59:60Z"]


def any_value(rng, depth=0):
    draw = rng.random() + depth / 5
    if draw < 0.45:
        fields = rng.sample(["x", "y", "t", "filter", "x", "y", "with", "{a}"], rng.randint(0, 4))
        return {field: any_value(rng, depth + 1) for field in fields}
    if draw < 0.75:
        return [any_value(rng, depth + 1) for _ in range(rng.randint(0, 2))]
    return rng.choice(ODD_VALUES) if rng.random() < 0.4 else rng.random()


def any_json(rng):
    if rng.random() < 0.5:
        return mutated(rng.choice(JSON), rng)
    body = bytearray(json.dumps(any_value(rng)).encode())
    if rng.random() < 0.1:
        body[rng.randrange(len(body))] = rng.randrange(256)
    return bytes(body)


def any_table(rng):
    """The bytes, and options for them. Most options keep their first choice, or little is read."""
    options = {key: rng.choice(v if rng.random() < 0.4 else v[:1]) for key, v in CHOICES.items()}
    if rng.random() < 0.2:
        long = {"x": "a", "y": ("b",), "tag_column": "unit", "value_column": "y", "time": ("t",)}
        options |= long
    return mutated(rng.choice(TABLES), rng), options


def any_lines(rng):
    options = {key: rng.choice(values) for key, values in LINE_CHOICES.items()}
    return mutated(LINES, rng), options, rng.choice(["ns", "us", "ms", "s", "auto"])


def rounds(count):
    end, done = time.monotonic() + float(os.environ.get("FUZZ_SECONDS", 0)), 0
    while done < count or time.monotonic() < end:
        yield done
        done += 1
    print(f"{done:,} inputs")
