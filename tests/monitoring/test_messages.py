import pytest

from curvewatch.monitoring.messages import describe


@pytest.mark.parametrize(
    ("shift", "lower", "upper", "expected"),
    [
        (-0.1353, 10.004, 11.998, "0.135 lower than baseline for x from 10 to 12"),
        (1234.6, 0.0, 2500.2, "1,235 higher than baseline for x from 0 to 2,500"),
        (2e-9, 1000.01, 1000.02, "2e-09 higher than baseline for x from 1,000.01 to 1,000.02"),
        (5.0, 7.5, 7.5, "5 higher than baseline for x = 7.5"),
    ],
)
def test_a_break_is_told_in_digits_that_suit_its_units(shift, lower, upper, expected):
    detail = {"shift": shift, "x_lower": lower, "x_upper": upper}
    detail |= {"onset_reading": 5001, "onset_t": 1740837721.0}
    sentence = f"Output is {expected}, since 2025-03-01 14:02 UTC (reading 5,001)."
    assert describe("structural_break", detail) == sentence


def test_a_reversal_names_both_sides():
    detail = {"shift": 0.5, "x_lower": 0, "x_upper": 4, "onset_reading": 7, "onset_t": 0.0}
    detail |= {"opposite_shift": -0.4, "opposite_x_lower": 5, "opposite_x_upper": 9}
    assert describe("structural_break", detail) == (
        "Output is 0.5 higher than baseline for x from 0 to 4 "
        "and 0.4 lower for x from 5 to 9, since reading 7."
    )
