"""The solvers, in the order in which "auto" prefers them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from bsmodel.display.text import printable
from bsmodel.model.model import Model
from bsmodel.penalties.joined import refusal

from .conic import CVXPY
from .counting import BNB, COSAMP, GHTA, GHTA_GM, GOMP, GPFP, SOMP, SWAP
from .declaration import Solver
from .descent import BCD
from .lop import LOP_ADMM, LOP_PD
from .pareto import PARETO
from .proximal import FISTA, LANDWEBER, SPG
from .reweighted import FOCUSS, IRM_BP, M_EM, SBL
from .splitting import ADM
from .successors import SUCCESSORS

SOLVERS: dict[str, Solver] = {
    solver.name: solver
    for solver in (
        BCD, SWAP, GHTA, GHTA_GM, GOMP, BNB, SOMP, COSAMP, GPFP, LOP_ADMM, LOP_PD, SBL, IRM_BP,
        SPG, PARETO, FISTA, ADM, LANDWEBER, FOCUSS, M_EM, CVXPY,
    )
}  # fmt: skip
BUILT_IN = frozenset(SOLVERS)
# The solvers that a task brought from its caller. They last only as long as the task, because a
# worker is reused, and may serve several callers at once.
BORROWED: ContextVar[dict[str, Solver] | None] = ContextVar("borrowed solvers", default=None)


def register(solver: Solver) -> None:
    SOLVERS[solver.name] = solver
    if (borrowed := BORROWED.get()) is not None:
        borrowed[solver.name] = solver


def registered() -> list[Solver]:
    return [solver for name, solver in _known().items() if name not in BUILT_IN]


@contextmanager
def borrowing(solvers: dict[str, Solver] | None) -> Iterator[None]:
    token = BORROWED.set(solvers)
    try:
        yield
    finally:
        BORROWED.reset(token)


def _known() -> dict[str, Solver]:
    return SOLVERS | (BORROWED.get() or {})


def applicable(model: Model) -> list[str]:
    solvers = [solver for solver in _known().values() if solver.objection(model) is None]
    return [solver.name for solver in sorted(solvers, key=lambda solver: _rank(solver, model))]


def choose(model: Model, name: object) -> Solver:
    if not isinstance(name, str):
        raise TypeError(f"solver must be a name such as 'auto', not {type(name).__name__}")
    known = _known()
    if name == "auto":
        leaders = [solver for solver in known.values() if solver.leads and solver.leads(model)]
        for solver in (*leaders, *known.values()):
            if solver.objection(model) is None and _rank(solver, model) < 2:
                return solver
        if names := applicable(model):
            return known[names[0]]
        raise ValueError(_remedy(model) if refusal(model.penalty) else explain(model))
    if name not in known:
        raise ValueError(f"there is no solver {name!r}. {_remedy(model)}")
    if objection := known[name].objection(model):
        raise ValueError(f"solver {name!r} does not apply: {objection}. {_remedy(model)}")
    return known[name]


def explain(model: Model) -> str:
    known, names = _known(), applicable(model)
    lines = [f'"auto" picks {names[0]}: {known[names[0]].method}.' if names else _remedy(model)]
    if names and names[0] in BUILT_IN and model.is_convex:
        heirs = ", then ".join(s.name for s, _ in SUCCESSORS if s.name in names[1:])
        if heirs:
            lines[0] += (
                f" If that falls short of a proof, it hands the best point to {heirs},"
                " leaving out any that would cost too much."
            )
    for name, solver in known.items():
        if objection := solver.objection(model):
            lines.append(f"  {name} does not apply: {objection}.")
        elif name != names[0]:
            lines.append(f"  {name} also applies: {solver.method}.")
    return printable("\n".join(lines))


def _rank(solver: Solver, model: Model) -> int:
    """The lower, the sooner "auto" tries it. Ties go by the table's order."""
    view = solver.view_of(model)
    if solver.leads is not None and solver.leads(view):
        return 0
    return 1 if solver.suits is None or solver.suits(view) else 2


def _remedy(model: Model) -> str:
    if names := applicable(model):
        return f"Solvers for this problem: {', '.join(names)}"
    if reason := refusal(model.penalty):
        return f"No solver applies to this problem: {reason}. problem.relax() has some"
    if model.is_convex and (objection := CVXPY.objection(model)):
        return f"No solver applies to this problem: {objection}"
    return "No solver applies to this problem. problem.relax() gives a convex one that has some"
