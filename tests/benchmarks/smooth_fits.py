"""Race "auto" on other smooth fits and group penalties, to within 1e-6 of the optimum.

    python -m tests.benchmarks.smooth_fits --settings FILE    # everyone, in turns
    python -m tests.benchmarks.smooth_fits --settings FILE --only-ours --cases huber mcp

The first run searches for the peers' settings, which takes minutes, and stores them in FILE. The
optimum is the lowest objective that a peer reaches at a far tighter tolerance; under MCP that is a
local minimum. To profile a case:

    data = smooth_cases.make_case("huber"); smooth_fits.solve_bsmodel(data, tol=1e-6)
"""

from functools import partial

import numpy as np

from .contenders import CONTENDERS, OURS
from .measure import duration
from .race import Race, Suite, parser_for
from .report import notes, show, speed_table
from .smooth_cases import CASES, CLASSES, GAMMA, L1_RATIO, Data, excess, make_case, objective
from .worker import GAP


def declare(data):
    import bsmodel as bs

    is_path = bool(np.ndim(data.lam))
    lam = data.lam_max if is_path else data.lam
    fit = {
        "logistic": lambda: bs.Logistic(),
        "huber": lambda: bs.Huber(data.delta),
        "poisson": lambda: bs.Poisson(),
        "multinomial": lambda: bs.Multinomial(),
        "cox": lambda: bs.Cox(data.event),
    }.get(data.kind, bs.L2)()
    if data.kind == "sparse-group":
        penalty = bs.SparseGroup(lam, L1_RATIO)
    elif data.kind == "mcp":
        penalty = bs.MCP(lam, gamma=GAMMA)
    else:
        penalty = bs.L21(lam, weights=None if data.weights.all() else data.weights)
    options = {"groups": int(data.sizes[0]), "nonneg": data.kind == "nonneg", "intercept": is_path}
    return bs.Problem(data.A, data.y, fit=fit, penalty=penalty, **options)


def solve_bsmodel(data, tol):
    tol = min(tol, 1)  # the search for the loosest tolerance goes on beyond it
    if np.ndim(data.lam):
        return [np.append(r.x, r.intercept) for r in declare(data).path(data.lam, tol=tol)]
    return declare(data).solve(tol=tol).x


def solve_skglm(data, tol, p0, ws_strategy, inner):
    """``inner`` limits the sweeps, or the Newton steps, on one working set."""
    from skglm import datafits, penalties, solvers

    (m, n), y, kind = data.A.shape, data.y, data.kind
    alpha, options = data.lam / m, {"tol": tol, "p0": p0, "fit_intercept": False, "max_iter": 1000}
    sweeps = options | {"ws_strategy": ws_strategy, "max_epochs": inner}
    if data.sizes[0] == 1:
        fit = datafits.Huber(data.delta) if kind == "huber" else datafits.Quadratic()
        penalty = penalties.MCPenalty(alpha, GAMMA * m) if kind == "mcp" else penalties.L1(alpha)
        return solvers.AndersonCD(**sweeps).solve(data.A, y, fit, penalty)[0]
    groups = np.append(0, data.sizes).cumsum(dtype=np.int32), np.arange(n, dtype=np.int32)
    fit = datafits.QuadraticGroup(*groups)
    penalty = penalties.WeightedGroupL2(alpha, data.weights, *groups, positive=kind == "nonneg")
    if kind == "logistic":
        solver = solvers.GroupProxNewton(max_pn_iter=inner, **options)
        return solver.solve(data.A, 2 * y - 1, datafits.LogisticGroup(*groups), penalty)[0]
    if kind == "sparse-group":
        weights = (1 - L1_RATIO) * data.weights, np.full(n, L1_RATIO)
        penalty = penalties.WeightedL1GroupL2(alpha, *weights, *groups)
        sweeps["ws_strategy"] = "fixpoint"  # the only one that this penalty allows
    return solvers.GroupBCD(**sweeps).solve(data.A, y, fit, penalty)[0]


def path_to(data, steps):
    """Warm starts can beat a single solve. The peers are given lam_max for free."""
    return np.geomspace(data.lam_max, data.lam, steps + 1)[1:]


def solve_celer(data, tol, steps, **options):
    from celer import celer_path

    alphas = path_to(data, steps) / len(data.y)
    return celer_path(data.A, data.y, "lasso", alphas=alphas, tol=tol, **options)[1][:, -1]


def solve_adelie(data, tol, steps, irls, **options):
    """``irls`` is the tolerance of its Newton steps over that of its sweeps."""
    import adelie
    from adelie import glm

    y, is_path = data.y, bool(np.ndim(data.lam))
    family = {
        "lasso": lambda: glm.gaussian(y),
        "logistic": lambda: glm.binomial(y),
        "poisson": lambda: glm.poisson(y),
        "multinomial": lambda: glm.multinomial(np.eye(CLASSES)[y]),
        "cox": lambda: glm.cox(np.zeros(len(y)), y, data.event.astype(float)),
    }[data.kind]()
    signals = (CLASSES,) * (data.kind == "multinomial")
    state = adelie.grpnet(
        data.A,
        family,
        groups=data.sizes.cumsum() - data.sizes,
        penalty=data.weights,
        lmda_path=(data.lam if is_path else path_to(data, steps)) / np.prod([len(y), *signals]),
        tol=tol,
        irls_tol=irls * tol,
        intercept=is_path,
        early_exit=False,
        max_iters=10**7,
        progress_bar=False,
        **options,
    )
    if is_path:
        return np.c_[state.betas.toarray(), state.intercepts]
    return state.betas[-1].toarray().reshape(-1, *signals)


def unused_choices(data):
    by_kind = {"lasso": ["irls"], "logistic": ["ws_strategy"], "sparse-group": ["ws_strategy"]}
    return by_kind.get(data.kind, []) + ["steps"] * np.ndim(data.lam)


def peer(name, solve, first_tol, reference_tol, **choices):
    return CONTENDERS[name]._replace(
        solve=solve,
        first_tol=first_tol,
        reference_tol=reference_tol,
        choices=CONTENDERS[name].choices | choices,
        refusal=lambda case: name not in case.peers,
        unused=unused_choices,
    )


SUITE = Suite(
    "smooth_fits",
    CASES,
    make_case,
    Data,
    {
        OURS: CONTENDERS[OURS]._replace(solve=solve_bsmodel, first_tol=1e-4),
        "skglm": peer(
            "skglm", solve_skglm, 1e-5, 1e-11, p0=[10, 30, 100, 300], inner=[1000, 20, 3]
        ),
        "celer": peer("celer", solve_celer, 1e-3, 1e-10, p0=[10, 100, 300]),
        "adelie": peer("adelie", solve_adelie, 1e-6, 1e-14, irls=[1, 100, 1e4, 1e6, 0.01]),
    },
    excess,
    objective,
)


def proving_time(race, case):
    """Our time at tol=1e-6, where the duality gap proves what the race only observes."""
    return duration(*race.medians(case, [(OURS, race.results[case][OURS]["setting"], GAP)]))


def objectives(results):
    return "\n".join(
        f"On `{case}`, our objective differs from the peer's lowest by {ours['error']:+.1e} of it."
        for case, by_name in results.items()
        if "error" in (ours := by_name.get(OURS, {}))
        and (case == "mcp" or not -GAP / 10 <= ours["error"] <= GAP)
    )


def main():
    options = parser_for(SUITE, __doc__).parse_args()
    with Race(SUITE, options) as race:
        race.run()
        columns = {f"{OURS} at `tol=1e-6`": partial(proving_time, race)}
        show(speed_table(race.results, columns, options.cases))
        show(objectives(race.results))
        show(notes(race))


if __name__ == "__main__":
    main()
