import json

import numpy as np
import pytest

from curvewatch.cli.main import main

ROWS = np.arange(2000)
_rng = np.random.default_rng(3)
X = _rng.uniform(800, 1500, len(ROWS))
NOISE = _rng.normal(0, 0.2, len(ROWS))
Y = X / 50 + NOISE
WANDER = np.convolve(_rng.normal(0, 0.2, len(ROWS) + 19), np.ones(20), "valid")


@pytest.fixture
def analyze(tmp_path, capsys):
    def run(x, y, *flags, t=ROWS, unit=ROWS * 0):
        rows = zip(x, y, 1.7e9 + 600 * t, unit, strict=False)
        path = tmp_path / "pump.csv"
        path.write_text("x,y,t,unit\n" + "".join("{},{},{},{}\n".format(*row) for row in rows))
        status = main(["analyze", str(path), "--time", "t", "--fail-on-break", *flags])
        printed = capsys.readouterr().out
        return status, json.loads(printed) if "--json" in flags else printed

    return run


@pytest.mark.parametrize(
    ("x", "y", "cause"),
    [
        (X[:10], Y, "too few readings for a baseline (10 of 20)"),
        (X[:23], Y, "too few readings after the baseline"),
        (X * (ROWS > 1950), Y * (ROWS > 1950), "the baseline lacks the x"),
        (X, Y * np.where(ROWS > 240, 0.7, 1), "itself unsteady"),
        (X, Y * np.where(ROWS > 50, 0.7, 1), "itself unsteady"),
        (X, Y * 0, "y never changes"),
        (X, np.where(ROWS > 800, np.nan, Y), "long before the file does"),
    ],
)
def test_what_cannot_be_judged_does_not_sound_clean(analyze, x, y, cause):
    status, printed = analyze(x, y, "--json")
    [result] = printed["filters"]
    assert (status, result["verdict"]["code"]) == (3, "cannot_tell")
    assert result["verdict"] == result["windows"]["all"]["verdict"]
    assert cause in result["verdict"]["message"]
    assert result["verdict"]["message"][1:] in analyze(x, y)[1]


@pytest.mark.parametrize("y", [Y, NOISE, 75 + NOISE, 75 + WANDER, Y + 40 * NOISE])
def test_a_healthy_curve_is_unchanged_though_flat_or_noisy(analyze, y):
    status, text = analyze(X, y)
    assert (status, "all: no change from the baseline." in text) == (0, True)


def test_a_break_is_told_with_its_tolerance_and_its_last_sentence(analyze):
    y = Y * np.where(ROWS > 1400, 0.85, 1)
    status, text = analyze(X, y, "--tolerance", "0.5")
    [result] = analyze(X, y, "--tolerance", "0.5", "--json")[1]["filters"]
    [alert] = [a for a in result["windows"]["all"]["alerts"] if a["severity"] == "critical"]
    assert (status, result["verdict"]["code"]) == (1, "broke")
    for phrase in ("Tolerance: 0.5", "times in UTC", f"end, structural_break: {alert['message']}"):
        assert phrase in text


def test_a_break_outranks_a_filter_that_cannot_be_judged(analyze):
    y = Y * np.where(ROWS > 1400, 0.85, 1)
    status, text = analyze(X, y, "--filter-column", "unit", unit=ROWS < 5)
    assert (status, "cannot tell" in text) == (1, True)


def test_a_filter_that_stops_before_the_others_is_pointed_out(analyze):
    unit = (ROWS < 1000) & (ROWS % 2 == 0)
    _, printed = analyze(X, Y, "--filter-column", "unit", "--json", unit=unit)
    early = {r["filter"]: "long before" in r["verdict"]["message"] for r in printed["filters"]}
    assert early == {"True": True, "False": False}


def test_an_empty_window_does_not_spoil_the_filters_verdict(analyze):
    status, printed = analyze(X, Y, "--window", "-5:5", "--missing", "-1e30", "--json")
    window = printed["filters"][0]["windows"]["-5:5"]
    assert (status, window["lower"], window["verdict"]["code"]) == (0, -5, "cannot_tell")


def test_the_readers_notes_reach_the_json_and_the_report(analyze, tmp_path):
    y = ["<b>", *Y[1:]]
    report = tmp_path / "report.html"
    notes = analyze(X, y, "--json", "--report", str(report), t=ROWS[::-1])[1]["notes"]
    assert any("newest first" in note for note in notes)
    assert "'<b>'" in notes[-1]
    assert "&lt;b&gt;" in report.read_text(encoding="utf-8")
