"""Chooses the model's terms and the curve's number of knots, by cross-validation."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from curvewatch.estimators.baseline import wander
from curvewatch.estimators.baseline.knots import cell_edges
from curvewatch.estimators.baseline.regression import (
    FOLDS,
    Block,
    Design,
    Structure,
    Target,
    Term,
    X,
    error_of,
)
from curvewatch.estimators.baseline.sample import Sample
from curvewatch.estimators.baseline.scatter import ratio
from curvewatch.estimators.baseline.untested import Tested

CURVE_KNOTS = (2, 5, 9, 17, 33)
TERM_KNOTS = (2, 6, 13, 25)  # 25 are one for each hour of the day
# Readings needed for each knot of the curve, and of a term.
PER_CURVE_KNOT = 6
PER_TERM_KNOT = 20
# A step must leave at most this share of the error, so an input that explains nothing stays out.
TO_ADD = 0.95
# Of near ties the simplest wins: each knot counts as this share of the error.
KNOT_COST = 0.001
# Or, for the curve, as this share of what one independent error is of them all.
WANDER_COST = 0.5
MOST_COLUMNS = 200


def choose_structure(sample: Sample, knots: int) -> Structure:
    """Forward selection of terms beside a curve with this many knots, and then of the knots."""
    y, weights = Target.of(sample.readings.y).values, np.ones(sample.size)
    edges = cell_edges(sample.drive)

    @cache
    def curve(knots: int) -> Block:
        return Design(sample, Structure(knots), edges).blocks(sample)[0]

    @cache
    def block(term: Term) -> Block:
        return Design(sample, Structure(2, [term]), edges).blocks(sample)[1]

    # A curve can follow a slow wander of y by way of a slow x, and four folds may not show it.
    rough = Block.side_by_side([curve(5)])
    left = y - rough.columns @ rough.solve(y, weights)
    knot_cost = max(
        KNOT_COST, WANDER_COST * wander.memory(ratio(left, left.std() + 1e-9)) / sample.size
    )

    def error(knots: int, terms: list[Term]) -> float:
        whole = Block.side_by_side([curve(knots), *map(block, terms)])
        if len(whole.penalty) > MOST_COLUMNS + knots:
            return np.inf
        cost = 1 + knot_cost * knots + KNOT_COST * sum(term.knots for term in terms)
        return cost * error_of(whole.held_out_residuals(y, weights), weights)

    names = [name for name, v in sorted(sample.readings.others.items()) if not np.isnan(v).all()]
    terms: list[Term] = []
    least = error(knots, terms) if names else 0.0
    while steps := list(_steps(names, terms, sample.size)):
        errors = [error(knots, terms + step) for step in steps]
        if min(errors) >= TO_ADD * least:
            break
        least = min(errors)
        terms += steps[errors.index(least)]
    affordable = [count for count in CURVE_KNOTS if count <= max(sample.size / PER_CURVE_KNOT, 2)]
    unused = (name for name in names if all(term.name != name for term in terms))
    tested = [Tested.of(name, sample.readings.others[name], FOLDS) for name in unused]
    knots = min(affordable, key=lambda count: error(count, terms))
    return Structure(knots, terms, [each for each in tested if each])


def _steps(names: list[str], terms: list[Term], readings: int) -> Iterator[list[Term]]:
    """What could be added next: an input, with or without its product with x; or a product."""
    used = {term.name: term.knots for term in terms if term.times is None}
    for name in names:
        for knots in () if name in used else TERM_KNOTS:
            if knots <= readings / PER_TERM_KNOT:
                yield [Term(name, knots)]
                yield [Term(name, knots), Term(name, knots, X)]
        for first, knots in used.items():
            if first != name and (product := Term(first, knots, name)) not in terms:
                yield [product] if name in used else [product, Term(name, 2)]
