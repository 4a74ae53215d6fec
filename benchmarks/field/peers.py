"""What plants use today: a model of a run's first rows, with an EWMA chart on its residuals."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.field.scoring import Alarms, Run

Model = Callable[[Run, list[str], np.ndarray], np.ndarray]
LIMIT = 5


def bins(run: Run, extra: list[str], learn: np.ndarray) -> np.ndarray:
    seen = run.table.iloc[learn]
    medians = seen[["x", "y"]].groupby(pd.cut(seen.x, 20), observed=True).median()
    return np.interp(run.table.x, medians.x, medians.y)


def boosting(run: Run, extra: list[str], learn: np.ndarray) -> np.ndarray:
    x = run.table.x
    past = [x.ewm(span=span).mean() for span in (4, 16, 64)] + [x.shift(k) for k in (1, 2, 4)]
    inputs = np.column_stack([pd.get_dummies(run.table[["x", *extra]]).astype(float), *past])
    model = HistGradientBoostingRegressor(max_iter=50, max_depth=4, min_samples_leaf=10)
    return model.fit(inputs[learn], run.table.y.iloc[learn]).predict(inputs)


def detect(model: Model, runs: list[Run], extra: list[str]) -> list[Alarms]:
    return [_alarms(_chart(model, run, extra)) for run in runs]


def _chart(model: Model, run: Run, extra: list[str]) -> np.ndarray:
    """The EWMA of residuals, in standard deviations of its own on held-out baseline rows."""
    y, rows, half = run.table.y, np.arange(run.warm), run.warm // 2
    held_out = np.r_[model(run, extra, rows[half:])[:half], model(run, extra, rows[:half])[half:]]
    unit = np.sqrt(((y - held_out)[: run.warm].ewm(alpha=0.1).mean() ** 2).mean())
    scores = (y - model(run, extra, rows)).ewm(alpha=0.1).mean().abs().to_numpy() / (unit or 1e-9)
    return np.where(np.arange(len(y)) < run.warm, 0, scores)


def _alarms(scores: np.ndarray) -> Alarms:
    """Raised above the limit, and cleared after 20 readings under half of it."""
    calm = pd.Series(scores).rolling(20, min_periods=1).max() < LIMIT / 2
    firing = pd.Series(np.where(scores > LIMIT, 1, np.where(calm, 0, np.nan))).ffill() == 1
    return Alarms(np.flatnonzero(np.diff(firing.astype(int), prepend=0) == 1), firing.to_numpy())
