"""What `analyze` concludes of each window and filter. The text, JSON and report all show this."""

from typing import Literal, TypedDict

import numpy as np

from curvewatch.estimators.baseline.learner import Learner
from curvewatch.estimators.readings import Floats
from curvewatch.monitoring.batch import Batch
from curvewatch.monitoring.messages import timestamp
from curvewatch.monitoring.settings import ALL
from curvewatch.monitoring.views import View
from curvewatch.monitoring.window import Window

Code = Literal["broke", "warned", "cannot_tell", "unchanged"]
WORST_FIRST: tuple[Code, ...] = ("broke", "warned", "cannot_tell", "unchanged")

# Even a gross break takes up to about this many readings to be called.
FEWEST_COMPARED = 30
# A learnt tolerance is far below this share of the curve's range, unless the baseline wanders far.
BLIND_SHARE = 1 / 3
# A flat curve has no range to speak of, so a shift is also held against the size of y.
NOTABLE_SHARE = 0.1
# Noise alone gives no tolerance, and no lasting step, of this many standard deviations.
BEYOND_NOISE = 3.0
# Readings end early if they leave out this share of the file, and FEWEST_COMPARED rows.
EARLY_END_SHARE = 0.1


class Verdict(TypedDict):
    code: Code
    message: str


def breaks(events: list[View]) -> int:
    return sum(e["kind"] == "structural_break" and e["state"] == "firing" for e in events)


def of_window(window: Window, status: View, events: list[View], rows: Batch, end: float) -> Verdict:
    """`rows` are the filter's, skipped ones too. `end` is the file's last time, or NaN."""
    events = [event for event in events if event["window"] == window.name]
    inside = ~rows.missing & (rows.x > window.lower) & (rows.x <= window.upper)
    doubt = _doubt(window, rows.y[inside])
    unread = _unread_end(rows)
    remarks = [remark for remark in (doubt, unread or _early_end(rows, end)) if remark]
    firing = [alert["kind"] for alert in status["alerts"] if alert["severity"] != "info"]
    last = f"still firing at the end: {', '.join(firing)}" if firing else "normal at the end"
    warned = any(event["severity"] == "warning" for event in events)
    code: Code
    if count := breaks(events):
        code, start = "broke", f"The curve broke {'once' if count == 1 else f'{count} times'}"
        start += f"; {last}"
    elif doubt or unread:
        code, start = "cannot_tell", f"Cannot tell: {remarks.pop(0)}"
        remarks += [f"there were warnings; {last}"] * warned
    elif warned:
        code, start = "warned", f"No break, but there were warnings; {last}"
    else:
        code, start = "unchanged", "No change from the baseline"
    sentences = (f"{text[0].upper()}{text[1:]}." for text in (start, *remarks))
    return Verdict(code=code, message=" ".join(sentences))


def of_filter(windows: dict[str, Verdict]) -> Verdict:
    """A break in any window counts. So does a warning, if the filter as a whole was judged."""
    whole = windows[ALL]
    for code in ("broke",) if whole["code"] == "cannot_tell" else ("broke", "warned"):
        if whole["code"] == code:
            break
        for name, verdict in windows.items():
            if verdict["code"] == code:
                told = verdict["message"]
                return Verdict(code=verdict["code"], message=f"In {name}, {lowered(told)}")
    return whole


def lowered(sentence: str) -> str:
    return sentence[0].lower() + sentence[1:]


def _doubt(window: Window, y: Floats) -> str | None:
    """Why a break could have gone unseen among these readings, if it could."""
    size = window.settings.baseline_size
    if window.failures:
        return (
            f"{window.failures:,} of its checks failed, which is a fault in curvewatch; see the log"
        )
    if window.baseline is None:
        return f"too few readings for a baseline ({len(y):,} of {size:,})"
    if y.min() == y.max():
        return f"y never changes (it is always {y[0]:g}); check the sensor and --y"
    later = len(y) - size
    pipeline = window.baseline.pipeline
    outside = pipeline.outside
    # An idle start shows nothing, so it takes later readings to learn from before any are judged.
    idle = np.ptp(y[:size]) == 0 and np.count_nonzero(y != y[0]) < size
    if idle or (later >= FEWEST_COMPARED and 2 * outside > later):
        return (
            f"little to compare, as the baseline lacks the x of {outside:,} of the {later:,} later "
            "readings; start the file in normal running, or raise --baseline-size"
        )
    if later - outside < FEWEST_COMPARED:
        return (
            f"too few readings after the baseline ({later - outside:,} could be compared, and it "
            f"takes {FEWEST_COMPARED})"
        )
    learnt = pipeline.tolerance if window.settings.tolerance is None else 0.0
    if cause := _unsteadiness(pipeline.learner, learnt):
        return (
            f"the baseline is itself unsteady, as {cause}; if a fault began within the first "
            f"{size:,} readings, lower --baseline-size"
        )
    return None


def _unsteadiness(learner: Learner, tolerance: float) -> str | None:
    """Judged on the readings that the baseline still has of its first ones."""
    fitted, sample = learner.expectation, learner.sample
    first = sample.select(sample.readings.number <= learner.progress.early_until)
    y, expected = first.readings.y, fitted.model.predict(first)
    if (n := len(y)) < 2:
        return None
    residuals = y - expected
    span, level = float(np.ptp(fitted.model.predict(sample))), float(np.median(np.abs(y)))
    noise = BEYOND_NOISE * float(np.diff(residuals).std() / np.sqrt(2))
    if tolerance > max(BLIND_SHARE * span, NOTABLE_SHARE * level, noise):
        return f"it taught a tolerance of {tolerance:.3g} where the curve spans {span:.3g}"
    # The likeliest single step is where the running sum strays furthest. Medians ignore a blip.
    cut = int(np.abs(np.cumsum(residuals - residuals.mean())[:-1]).argmax()) + 1
    step = abs(float(np.median(residuals[:cut]) - np.median(residuals[cut:])))
    lasting = min(cut, n - cut) >= FEWEST_COMPARED
    if lasting and step > max(NOTABLE_SHARE * max(span, level), noise):
        return f"y moved by {step:.3g} near reading {first.readings.number[cut]:,}"
    return None


def _unread_end(rows: Batch) -> str | None:
    """The filter's rows go on, but without values."""
    read = np.flatnonzero(~rows.missing)
    if not len(read):
        return None
    unread = len(rows) - 1 - int(read[-1])
    if unread < max(EARLY_END_SHARE * len(rows), FEWEST_COMPARED):
        return None
    last = float(rows.t[read[-1]])
    when = "" if np.isnan(last) else f" at {_minute(last)}"
    return (
        f"the readings end{when}, long before the file does: its last {unread:,} of "
        f"{len(rows):,} rows were skipped"
    )


def _early_end(rows: Batch, end: float) -> str | None:
    """The filter's rows stop while those of others go on."""
    t = rows.t[~rows.missing]
    if len(t) < 2 or not end - t[-1] > (t[-1] - t[0]) * max(
        EARLY_END_SHARE, FEWEST_COMPARED / len(t)
    ):
        return None
    return f"the readings end at {_minute(t[-1])}, long before the file does at {_minute(end)}"


def _minute(t: float) -> str:
    text = str(timestamp(float(t)))
    return f"{text[:10]} {text[11:16]} UTC"
