"""``standardize=`` and the weights that are not plain numbers: how they are drawn, and twins."""

from dataclasses import replace

import numpy as np

import bsmodel as bs
from tests.problems import gaussian

from .case import COUNTING
from .options import noted
from .parameters import Sizes, pick
from .reading import coordinates, differences, from_coordinates, pieces, singular_values
from .sums import drawn_term, not_empty

OF_ENTRIES = bs.SparseGroup | bs.MixedNorm | bs.LOP


def standardize(rng, case):
    """The penalty and the ridge are drawn again, in the units that they now see."""
    kind = "groups" if _has_group_norms_alone(case) and rng.random() < 0.7 else "columns"
    case = noted(case, f"by {kind}", standardize=kind)
    if case.has(bs.ARD) and kind == "groups" and _has_a_doubtful_rank(case):
        return None
    seen = replace(case, A=case.A @ from_coordinates(case), truth=coordinates(case) @ case.truth)
    sizes = Sizes(seen.A, case.y, seen.truth, case.members, case.fit.name, case.intercept)
    ridge = bool(case.ridge) * pick(rng, 1e-8, 1e-3, 1) * sizes.curvature(case.fit)
    return replace(case, ridge=ridge, terms=[_in_units_of(rng, seen, t) for t in case.terms])


def _has_group_norms_alone(case):
    """Or else the basis within a group would matter, and "groups" is refused."""
    groupings = [sorted(map(tuple, piece.members)) for piece in pieces(case)]
    is_partition = sum(map(len, groupings[0])) == len(case.truth)
    is_on_x = all(piece.on is None for piece in pieces(case))
    if not (is_on_x and is_partition and groupings.count(groupings[0]) == len(groupings)):
        return False
    is_by_entry = case.has(OF_ENTRIES) or case.nonneg or case.bounds
    return not is_by_entry or len(groupings[0]) == len(case.truth)


def _in_units_of(rng, seen, term):
    old, n = term.penalty, len(seen.truth)
    if isinstance(old, bs.TotalVariation):
        on = not_empty(differences([n], 0), n)
        return term.with_values(lam=drawn_term(rng, seen, "L21", on=on).penalty.lam)
    new = drawn_term(rng, seen, type(old).__name__, term.members, term.on, old.is_convex)
    return replace(term, penalty=new.penalty)


def _has_a_doubtful_rank(case):
    """Whether the rank of some group is a matter of opinion."""
    values = np.concatenate(singular_values(case))
    return ((values > 1e-14) & (values < (1e-4 if case.is_single else 1e-7))).any()


def sqrt_weights(rng, case):
    if case.standardize == "groups" and _has_a_doubtful_rank(case):
        return None
    return _reweighted(rng, case, _weighted_terms(case), lambda _: "sqrt")


def infinite_weights(rng, case):
    def with_some_infinite(piece):
        is_out = rng.random(len(piece.weights)) < pick(rng, 0, 0.3, 0.3, 0.8)
        is_out[rng.integers(len(is_out))] = True
        return np.where(is_out, np.inf, piece.weights)

    places = [i for i in _weighted_terms(case) if case.terms[i].on is None]
    places = [i for i in places if not case.has(COUNTING) or len(pieces(case)[i].members) > 1]
    return _reweighted(rng, case, places, with_some_infinite)


def _weighted_terms(case):
    unweighted = bs.LOP | bs.TotalVariation
    return [i for i, term in enumerate(case.terms) if not isinstance(term.penalty, unweighted)]


def _reweighted(rng, case, places, weights_for):
    if not places:
        return None
    i, terms = pick(rng, *places), list(case.terms)
    terms[i] = terms[i].with_values(weights=weights_for(pieces(case)[i]))
    return replace(case, terms=terms)


def rescaled_columns(rng, case):
    """Each by its own power of two, with the same penalty."""
    if not case.standardize or (case.rule and case.rule.kind != "affine"):
        return None
    scales = 2.0 ** rng.integers(-10, 11, len(case.truth))
    by_entry = (scales * np.ones(case.truth.shape).T).T
    bounds = case.bounds and [side if side is None else side / by_entry for side in case.bounds]
    rule = case.rule and replace(case.rule, matrix=case.rule.matrix * by_entry.ravel())
    twin = replace(case, A=case.A * scales, truth=case.truth / by_entry, bounds=bounds, rule=rule)
    return case, twin, 1.0


def recoded_groups(rng, case):
    """Other columns with the same span. Rounding them would turn that of nearly dependent ones."""
    is_limited = case.rule or case.bounds or case.nonneg
    if case.standardize != "groups" or is_limited or case.is_single:
        return None
    if case.hardships & {"ill-conditioned", "near twins", "constant column"}:
        return None
    A, truth = case.A.copy(), case.truth.copy()
    is_complex = np.iscomplexobj(truth) and np.iscomplexobj(A)
    for rows in pieces(case)[0].members:
        norms = np.linalg.norm(A[:, rows], axis=0)
        norms, turn = np.where(norms > 0, norms, 1), gaussian(rng, (len(rows),) * 2, is_complex)
        turn = np.linalg.qr(turn)[0] * 10 ** rng.uniform(-3, 3, len(rows))
        A[:, rows] = A[:, rows] / norms @ turn
        truth[rows] = np.linalg.solve(turn, (norms * truth[rows].T).T)
    return case, replace(case, A=A, truth=truth), 1.0
