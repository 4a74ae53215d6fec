import numpy as np
import pandas as pd
import pytest

from curvewatch import denoised_index, index_of_increase
from tests.curves import line


def test_the_index_takes_any_sequence_and_skips_missing_pairs():
    assert index_of_increase(pd.Series([3, 1, 2, 4]), [2, 0, 3, None]) == 0.75
    assert index_of_increase([], []) is None


def test_the_denoised_index_sees_through_noise_and_is_none_on_noise_alone():
    x, y = line(0, 5000, sigma=0.2)
    estimate = denoised_index(x, -y)
    assert estimate.low <= estimate.value <= estimate.high < 0.25
    assert denoised_index(x, y - x) is None


@pytest.mark.parametrize(
    ("y", "cause"), [([1], "one length"), ([1, np.inf], r"y\[1\] is beyond"), ([[1, 2]], "flat")]
)
def test_bad_arrays_name_their_cause(y, cause):
    with pytest.raises(ValueError, match=cause):
        index_of_increase([1, 2], y)
