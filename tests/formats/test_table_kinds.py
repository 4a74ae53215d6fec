"""JSON Lines, Parquet and xlsx."""

import gzip
import io
import sys
from datetime import UTC, date, datetime, time
from decimal import Decimal

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from curvewatch.formats.errors import FormatError, TooLarge
from curvewatch.formats.table import TableOptions, read_table

MOMENT = datetime(2024, 3, 5, 14, 5, tzinfo=UTC)


def read(data, x="x", y="y", **options):
    return read_table(data, TableOptions(x=x, y=(y,), **options))


def parquet(**columns):
    stream = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), stream)
    return stream.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_json_lines():
    text = (
        b'{"t": "2024-03-05T14:05:00Z", "unit": 7, "v": {"x": 1.234, "y": 2}}\n\n'
        b'{"t": "2024-03-05T14:05:01Z", "unit": 7.0, "v": {"y": NaN, "x": 3}}\n'
        b'{"t": "2024-03-05T14:05:02Z", "unit": 7, "v": {"X": "4,5", "y": 5}}\n'
        b'{"t": "2024-03-05T14:05:03Z", "unit": 7, "v": {"x": true, "y": 5}}\n'
        b'{"t": "2024-03-05T14:0'
    )
    table = read(gzip.compress(text), "v.x", "v.y", time=("t",), filter_column="unit")
    assert table.batch.filters == ["7"]
    np.testing.assert_array_equal(table.batch.x, [1.234, 3, 4.5, np.nan])
    np.testing.assert_array_equal(table.batch.y, [2, np.nan, 5, 5])
    assert table.batch.t[0] == MOMENT.timestamp()
    assert table.problems[-1] == "Line 6: it is not a JSON object."


@pytest.mark.parametrize(
    "text",
    [
        b'[\n {"x": 1, "y": 2},\n {"x": 3, "y": 4}\n]',
        b'{"x": [1, 3], "y": [2, 4]}',
        b'{\n"site": "a",\n"rows": [\n{"x": 1, "y": 2},\n{"x": 3, "y": 4}\n]\n}',
        b'{"logger": 4}\nx,y\n1,2\n3,4\n',
    ],
)
def test_json_documents(text):
    batch = read(text).batch
    assert (batch.x.tolist(), batch.y.tolist()) == ([1, 3], [2, 4])


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_parquet(zone):
    data = parquet(
        Time=pyarrow.array([MOMENT, MOMENT, None], pyarrow.timestamp("ns", zone)),
        unit=pyarrow.array(["a", "b", "a"]).dictionary_encode(),
        x=[1.234, None, 3.0],
        y=[Decimal("1.500"), Decimal("2.000"), Decimal("3.000")],
        other=[[1], [2], [3]],
    )
    batch = read(data, time=("time",), filter_column="unit", decimal=",").batch
    assert (batch.filters, batch.x[0], batch.y[0]) == (["a", "b"], 1.234, 1.5)
    assert batch.missing.tolist() == [False, True, True]
    assert batch.t[0] == MOMENT.timestamp()


def test_workbook():
    rows = [
        ["Pump test"],
        [],
        [None, "Date", "Time", "x", "y"],
        [None, None, None, "bar", "l/s"],
        [None, date(2024, 3, 5), time(14, 5), 1.234, 2],
        [None, date(2024, 3, 5), time(14, 6), "3,5", "#DIV/0!"],
        [None, "Total", None, 4.734, 2],
    ]
    data = workbook(About=[["Made by", "me"], [1, 2]], Data=rows)
    table = read(data, time=("date", "time"))
    assert table.batch.x.tolist() == [1.234, 3.5]
    assert table.batch.t[0] == MOMENT.timestamp()
    assert table.problems == ["Row 6: column 'y' has no value."]
    assert "Only sheet 'Data' was read" in table.notes[0]
    assert read(data, "1", "2", sheet="about").batch.x.tolist() == [1]
    with pytest.raises(FormatError, match="the sheets are 'About', 'Data'"):
        read(data, sheet="Other")


def test_typed_numbers_do_not_settle_text_in_a_workbook():
    with pytest.raises(FormatError, match="'1,234' on row 6"):
        read(workbook(Data=[["x", "y"], *[[1.5, 2.5]] * 4, [1.5, "1,234"]]))


def test_a_long_sheet():
    batch = read(workbook(Data=[["x", "y"], *([i, -i] for i in range(2010))])).batch
    np.testing.assert_array_equal(batch.x, np.arange(2010))


@pytest.mark.parametrize("module", ["openpyxl", "pyarrow.parquet"])
def test_damage_size_and_a_missing_extra_are_named(module, monkeypatch):
    data = workbook(Data=[["x", "y"], [1, 2]]) if module == "openpyxl" else parquet(x=[1], y=[2])
    with pytest.raises(FormatError, match=r"damaged|cannot be read"):
        read(data[:-30])
    with pytest.raises(TooLarge):
        read_table(data, TableOptions(x="x", y=("y",)), max_bytes=100)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(FormatError, match=r"-m pip install (openpyxl|pyarrow)"):
        read(data)
