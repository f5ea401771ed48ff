"""The options that build on the penalty. Each takes a case, and returns another or None."""

from dataclasses import replace

import numpy as np

import bsmodel as bs
from tests.problems import gaussian

from .case import COUNTING, Summand
from .options import draw_grid, noted
from .parameters import Sizes, draw_penalty, draw_weights, pick, weighted_choice
from .plain import MOST_COUNTED_GROUPS
from .reading import differences

CONVEX_TERMS = {"L21": 8, "SparseGroup": 2, "MixedNorm": 1, "L21Ball": 1}


def more_terms(rng, case):
    """A counting penalty is joined only by L21 on the same groups."""
    is_counted, terms = case.has(COUNTING), list(case.terms)
    n = len(case.truth)
    for _ in range(1 if is_counted else pick(rng, 1, 1, 1, 2, 3)):
        name = "L21" if is_counted else weighted_choice(rng, CONVEX_TERMS)
        overlaps = sum(map(len, case.members)) > n
        members = _partition(rng, n) if overlaps and name != "L21" else None
        terms.insert(rng.integers(len(terms) + 1), drawn_term(rng, case, name, members))
    return replace(case, terms=terms)


def total_variation(rng, case):
    if case.has(COUNTING):
        return None
    n = len(case.truth)
    own = pick(rng, None, None, None, [n]) if case.shape else pick(rng, None, draw_grid(rng, n))
    grid = own or case.shape or [n]
    axes = pick(rng, None, None, None, 0, -1)
    lam = drawn_term(rng, case, "L21", on=not_empty(differences([n], 0), n)).penalty.lam
    term = Summand(bs.TotalVariation(lam, own, axes, isotropic=bool(rng.random() < 0.6)))
    kind = "1-D" if len(grid) == 1 else "isotropic" if term.penalty.isotropic else "anisotropic"
    is_alone = len(case.terms) == 1 and case.is_convex and rng.random() < 0.4
    terms = [term] if is_alone else pick(rng, [term, *case.terms], [*case.terms, term])
    return noted(case, kind, terms=terms)


def own_groups(rng, case):
    if (i := _some_term(rng, case, bs.LOP | bs.TotalVariation)) is None:
        return None
    n, penalty = len(case.truth), case.terms[i].penalty
    if case.has(COUNTING) and len(case.terms) > 1:
        return None
    kinds = ["nested", "nested", "unrelated"] if sum(map(len, case.members)) == n else ["unrelated"]
    kind = pick(rng, *kinds, *["overlapping"] * 2 * isinstance(penalty, bs.L21 | bs.LatentL21))
    if kind == "nested":
        pairs = [
            np.sort(np.concatenate(case.members[k : k + 2])) for k in range(0, len(case.members), 2)
        ]
        halves = [half for rows in case.members for half in np.array_split(rows, 2) if half.size]
        members = pick(rng, pairs, halves, [np.arange(n)])
        if isinstance(penalty, bs.L21) and rng.random() < 0.3:  # a tree within one term
            members = [*members, *case.members]
    else:
        members = _partition(rng, n)
    if kind == "overlapping":
        members = [np.union1d(rows, rng.integers(n, size=2)) for rows in members]
    if case.has(COUNTING) and len(members) > MOST_COUNTED_GROUPS:
        return None
    return noted(case, kind, terms=_redrawn(rng, case, i, members))


def transform(rng, case):
    i = _some_term(rng, case, bs.LOP | bs.TotalVariation)
    if i is None or case.has(COUNTING):
        return None
    n = len(case.truth)
    kind = pick(
        rng, "differences", "differences", "wide D", "tall D", "rank-deficient D", "unitary D"
    )
    is_complex = rng.random() < (0.5 if np.iscomplexobj(case.y) else 0.1) and kind != "differences"
    if kind == "differences":
        on = not_empty(differences([n], 0, pick(rng, 1, 2, 2, 3)), n)
    elif kind == "rank-deficient D":
        rank = max(n // 2, 1)
        on = np.round(2 * gaussian(rng, (n + 1, rank), is_complex)) @ rng.integers(-1, 2, (rank, n))
    else:
        rows = {"wide D": max(n // 2, 1), "tall D": 2 * n, "unitary D": n}[kind]
        on = gaussian(rng, (rows, n), is_complex)
    form = pick(rng, "dense", "dense", "sparse", "operator")
    if kind == "unitary D":
        on = np.linalg.qr(on)[0]
    elif form == "sparse" and kind in ("wide D", "tall D"):
        on = on * (rng.random(on.shape) < 0.4)
    on = on * pick(rng, 1, 1, 1, 2.0**-20, 2.0**20)
    members = pick(rng, None, _partition(rng, len(on)))
    if members and isinstance(case.terms[i].penalty, bs.LatentL21):
        members = [np.union1d(rows, rng.integers(len(on), size=2)) for rows in members]
    terms = _redrawn(rng, case, i, members, on)
    terms[i] = replace(terms[i], form=form)
    return noted(case, kind, f"{form} D", *["complex D"] * is_complex, terms=terms)


def multiples(rng, case):
    """Of each term, or of the whole sum. Zero times a constraint has no one meaning."""
    shared = pick(rng, None, None, 0.3, 7.0)
    factors = [
        shared or pick(rng, 0.01, 0.5, 3.0, 3.0, 0.0 if term.penalty.has_lam else 2.0)
        for term in case.terms
    ]
    return replace(
        case, terms=[replace(t, factor=c) for t, c in zip(case.terms, factors, strict=True)]
    )


def _some_term(rng, case, excluded):
    places = [i for i, term in enumerate(case.terms) if not isinstance(term.penalty, excluded)]
    return pick(rng, *places) if places else None


def _partition(rng, n):
    order = pick(rng, np.arange, rng.permutation)(n)
    return [np.sort(rows) for rows in np.array_split(order, min(pick(rng, 1, 2, 3, 5, 7), n))]


def not_empty(on, n):
    return on if len(on) else np.ones((1, n))


def _redrawn(rng, case, i, members, on=None):
    old, terms = case.terms[i].penalty, list(case.terms)
    terms[i] = drawn_term(rng, case, type(old).__name__, members, on, old.is_convex)
    return terms


def drawn_term(rng, case, name, members=None, on=None, is_convex=True):
    groups = members or (case.members if on is None else list(np.arange(len(on))[:, None]))
    sizes = Sizes(case.A, case.y, case.truth, case.members, case.fit.name, case.intercept)
    sizes, weights = sizes.for_term(groups, on), draw_weights(rng, groups)
    while True:  # only MixedNorm may need a second draw
        penalty = draw_penalty(rng, name, sizes, case.fit, weights, rng.random() < 0.05)
        if penalty.is_convex == is_convex:
            return Summand(penalty, members, on)
