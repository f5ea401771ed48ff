"""From a seed to a case. Half stay plain, and a second random stream gives the rest options."""

from dataclasses import replace

import numpy as np

import bsmodel as bs

from . import options, standardising, sums
from .parameters import pick, weighted_choice
from .plain import FITS, OF_REAL_DATA, PENALTIES, plain_case

# Each option's chance, and the function that adds it to a case, in the order in which they apply.
# One that has no meaning for the case returns None. To add an option, list it here, hold it in
# `Case`, and give its meaning in `reading.py`, from which the whole judge works.
OPTIONS = {
    "real": (0.12, options.real_x),
    "single precision": (0.06, options.single_precision),
    "covariance": (0.1, options.covariance),
    "entry weights": (0.1, options.entry_weights),
    "shape": (0.15, options.shape),
    "sum": (0.35, sums.more_terms),
    "total variation": (0.18, sums.total_variation),
    "own groups": (0.2, sums.own_groups),
    "on": (0.2, sums.transform),
    "multiple": (0.15, sums.multiples),
    "bounds": (0.25, options.bounds),
    "affine": (0.12, options.affine),
    "standardize": (0.3, standardising.standardize),
    "sqrt weights": (0.1, standardising.sqrt_weights),
    "infinite weights": (0.12, standardising.infinite_weights),
}
FIRST_TERMS = PENALTIES | {"L21": 9, "SparseGroup": 2, "LOP": 1, "L20": 2, "MaxGroups": 2}
NONCONVEX = ("L20", "MaxGroups", "L2q", "LogSum", "MCP", "SCAD")
WITH_ARD = {"real", "single precision", "covariance", "shape", "standardize"}  # it refuses the rest
DEPENDENCE = 0.1  # the chance of either near twins or exact combinations


def hard_case(seed):
    rng = np.random.default_rng([seed, 2])
    if rng.random() < 0.5:
        return _perhaps_dependent(plain_case(seed))
    wanted = {name for name, (chance, _) in OPTIONS.items() if rng.random() < chance}
    wanted = wanted or {weighted_choice(rng, {k: int(100 * v[0]) for k, v in OPTIONS.items()})}
    first = weighted_choice(rng, FIRST_TERMS)
    if first == "ARD":
        wanted = wanted & WITH_ARD or {pick(rng, *sorted(WITH_ARD))}
    field = "real x" if "real" in wanted else "real" if "bounds" in wanted else None
    case = _perhaps_dependent(plain_case(seed, _fits_for(wanted, first), {first: 1}, field))
    for name, (_, add) in OPTIONS.items():
        if name in wanted and (changed := add(rng, case)):
            case = replace(changed, options=changed.options | {name})
    first = case.terms[0]
    has_threshold = first.penalty.has_lam and first.factor == 1 and not (case.rule or case.bounds)
    has_threshold &= not case.has(bs.L21Ball | bs.MaxGroups)
    return replace(case, at_lam_max=case.at_lam_max and has_threshold)


def _perhaps_dependent(case):
    rng = np.random.default_rng([case.seed, 5])
    if (draw := rng.random()) >= DEPENDENCE:
        return case
    return (options.near_twins if draw < DEPENDENCE / 2 else options.combinations)(
        rng, case
    ) or case


def _fits_for(wanted, penalty):
    """A nonconvex penalty mostly gets least squares: each other fit costs ten times as much."""
    if wanted & {"covariance", "entry weights"}:
        return {"L2": 1}
    fits = FITS | {"L2": 50 if penalty in NONCONVEX else 14}
    fits |= {"NoiseBound": fits["L2"]} if "single precision" in wanted else {}
    return fits | dict.fromkeys(OF_REAL_DATA if "real" in wanted else (), 0)
