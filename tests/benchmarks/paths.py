"""Race 100-value group lasso paths, to a relative duality gap of 1e-6 at every value.

python -m tests.benchmarks.paths [--cases wide] [--settings FILE [--only-ours]]
"""

import numpy as np

from .cases import CASES, Data, make_case, relative_gap
from .contenders import CONTENDERS, OURS, block_size
from .race import Race, Suite, parser_for
from .report import notes, show, speed_table

VALUES = 100


def make_path(name, seed):
    data = make_case(name, seed)
    return data._replace(lam=np.geomspace(data.lam / CASES[name].fraction, data.lam, VALUES))


def worst_gap(data, xs):
    A, y, sizes, lams = data
    return max(relative_gap(A, y, sizes, lam, x) for lam, x in zip(lams, xs, strict=True))


def bsmodel_path(data, tol):
    import bsmodel as bs

    A, y, sizes, lams = data
    problem = bs.Problem(A, y, penalty=bs.L21(1), groups=block_size(sizes))
    return [result.x for result in problem.path(lams, tol=tol)]


def adelie_path(data, tol, **options):
    import adelie

    A, y, sizes, lams = data
    options |= {"intercept": False, "early_exit": False, "progress_bar": False, "max_iters": 10**7}
    state = adelie.grpnet(
        A, adelie.glm.gaussian(y), groups=sizes.cumsum() - sizes, penalty=np.ones(len(sizes)),
        lmda_path=lams / len(y), tol=tol, **options,
    )  # fmt: skip
    return state.betas.toarray()


def celer_path(data, tol, **options):
    import celer

    A, y, sizes, lams = data
    options |= {"alphas": lams / len(y), "groups": block_size(sizes), "tol": tol, "max_iter": 100}
    return celer.celer_path(A, y, "grouplasso", **options)[1].T


def on_paths(name, solve):
    choices = {key: values for key, values in CONTENDERS[name].choices.items() if key != "steps"}
    return CONTENDERS[name]._replace(solve=solve, choices=choices)


SOLVES = {OURS: bsmodel_path, "adelie": adelie_path, "celer": celer_path}
SUITE = Suite(
    "paths",
    {name: CASES[name] for name in ("wide", "tall")},
    make_path,
    Data,
    {name: on_paths(name, solve) for name, solve in SOLVES.items()},
    worst_gap,
)


def main():
    with Race(SUITE, parser_for(SUITE, __doc__).parse_args()) as race:
        race.run()
        show(speed_table(race.results))
        show(notes(race))


if __name__ == "__main__":
    main()
