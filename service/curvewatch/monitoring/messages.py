"""One plain sentence for each alert and each resolution."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# The time of every reading in a file that has none.
NO_TIME = 0.0

RESOLVED = {
    "structural_break": "Output is back on the baseline curve.",
    "stuck_output": "Output follows the input again.",
    "index_drift": "The denoised index is back near the baseline's.",
    "noise_plateau": "Noise no longer holds the index near 1/2.",
    "sparse_window": "Enough of the window has data again.",
    "silent": "Readings are arriving again.",
}
LAPSED = "Output is on the baseline curve, but x has long kept away from where it was not."
NOISE_FELL = "Noise is back near its baseline level."
NEW_BASELINE = "Cleared because a new baseline was requested."
SETTINGS_CHANGED = "Cleared because the settings changed."


def timestamp(t: float) -> str:
    """Unix seconds in RFC 3339."""
    return (_EPOCH + timedelta(seconds=t)).isoformat().replace("+00:00", "Z")


def describe(kind: str, detail: dict[str, Any]) -> str:
    """The sentence for a firing alert."""
    match kind:
        case "structural_break":
            where = f"{_shift(detail)} than baseline for {_range(detail)}"
            if "opposite_shift" in detail:
                where += f" and {_shift(detail, 'opposite_')} for {_range(detail, 'opposite_')}"
            return f"Output is {where}, since {_onset(detail)}."
        case "stuck_output":
            return (
                f"Output has stayed at {_number(detail['y'], 6)} while the input moved, "
                f"since {_onset(detail)}."
            )
        case "index_drift":
            return (
                f"The denoised index has moved from {detail['baseline_index']:.2f} "
                f"to {detail['index']:.2f} for {_range(detail)}."
            )
        case "noise_plateau":
            return _noise(detail)
        case "sparse_window":
            return (
                f"Only {detail['coverage']:.0%} of the window has data, "
                "so the index does not speak for all of it."
            )
        case _:
            return f"No reading has arrived for {detail['silent_after_seconds']:g} seconds."


def _noise(detail: dict[str, Any]) -> str:
    if "noise_growth" not in detail:
        return (
            f"Noise between neighbouring readings holds the raw index at {detail['index']:.3f}, "
            "which is usual; read the denoised index instead."
        )
    sigma = _number(detail["noise_sigma"], 2)
    if detail["noise_growth"] is None:
        return f"Noise of about {sigma} has appeared on an output that had none in the baseline."
    return f"Noise has grown to {sigma}, {_number(detail['noise_growth'], 2)} times the baseline's."


def _onset(detail: dict[str, Any]) -> str:
    reading = f"reading {detail['onset_reading']:,}"
    if detail["onset_t"] == NO_TIME:
        return reading
    moment = timestamp(detail["onset_t"])
    return f"{moment[:10]} {moment[11:16]} UTC ({reading})"


def _shift(detail: dict[str, Any], part: str = "") -> str:
    shift = detail[f"{part}shift"]
    return f"{_number(abs(shift))} {'higher' if shift > 0 else 'lower'}"


def _range(detail: dict[str, Any], part: str = "") -> str:
    lower, upper = detail[f"{part}x_lower"], detail[f"{part}x_upper"]
    if lower >= upper:
        return f"x = {_number(lower, 6)}"
    # Enough digits to tell the ends apart, however far from zero they are.
    extra = int(math.log10(max(abs(lower), abs(upper)) / (upper - lower)))
    digits = min(3 + max(extra, 0), 17)
    return f"x from {_number(lower, digits)} to {_number(upper, digits)}"


def _number(value: float, digits: int = 3) -> str:
    if 1e-4 <= abs(value) < 1e9:
        digits = max(digits, len(str(round(abs(value)))))
        return f"{value:,.{digits}g}"
    return f"{value:.{digits}g}"
