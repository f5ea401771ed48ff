"""Choose the search that suits the problem."""

from bsmodel.fits import L2, ConjugateFit, NoiseBound
from bsmodel.model.derived.counted import Counted, is_joined
from bsmodel.model.model import Model
from bsmodel.numerics.arrays import Array
from bsmodel.penalties import CountingPenalty
from bsmodel.penalties.joined import count_in
from bsmodel.runtime.memory import MemoryLimitError
from bsmodel.terms import has

from .branching import Branching
from .enumeration import Enumeration
from .joined import JoinedSearch
from .limits import Clock, Proof
from .neighbours import explore
from .supports import Supports

# An enumeration of so few seconds is not worth trying to beat.
_BRIEF = 0.2


def global_bound(
    model: Model, x: Array, objective: float, tol: float, time_limit: float
) -> tuple[Proof, Array | None]:
    """What can be proved of the optimum, and the best point met if it beats the feasible x."""
    penalty = model.penalty
    if model.users_rules and count_in(penalty):
        return Proof(None, "there is no global bound under constraints="), None
    if is_joined(model):
        return _joined_bound(model, x, objective, tol, time_limit)
    if not has(penalty, CountingPenalty):
        return Proof(
            None, "a nonconvex problem has a global bound only with L20 or MaxGroups"
        ), None
    if not (isinstance(model.fit, L2) or (isinstance(model.fit, NoiseBound) and not model.ridge)):
        return Proof(None, "a global bound needs the fit L2, or NoiseBound with no ridge"), None
    if model.relative_gap(x, objective, 0.0) == 0:
        return Proof(0.0), None
    if not time_limit:
        return Proof(None, "time_limit is 0"), None
    supports = Supports(model, penalty, objective)
    try:
        return _search(supports, x, objective, tol, Clock(time_limit)), supports.best
    except MemoryLimitError as error:
        return Proof(None, str(error)), supports.best


def _joined_bound(
    model: Model, x: Array, objective: float, tol: float, time_limit: float
) -> tuple[Proof, Array | None]:
    if not has(model.fit, ConjugateFit) or model.bounds_residual:
        return Proof(None, f"beside L21 or bounds, there is no global bound with {model.fit}"), None
    if model.relative_gap(x, objective, 0.0) == 0:
        return Proof(0.0), None
    if not time_limit:
        return Proof(None, "time_limit is 0"), None
    clock, counted, floor = Clock(time_limit), Counted(model), 0.0
    if counted.acts_alone_at(x):
        proof, _ = global_bound(counted.alone(), x, objective, tol, time_limit / 2)
        if model.relative_gap(x, objective, floor := proof.bound or 0.0) <= tol:
            return proof, None
    search = JoinedSearch(model, x, objective, tol)
    try:
        proof = search.run(clock)
    except MemoryLimitError as error:
        proof = Proof(None, str(error))
    return proof._replace(bound=max(proof.bound or 0.0, floor) or proof.bound), search.best


def _search(supports: Supports, x: Array, objective: float, tol: float, clock: Clock) -> Proof:
    if not Enumeration(supports, tol).is_tiny:
        explore(supports, x, clock)
    if supports.is_exact:
        return Proof(0.0)
    enumeration = Enumeration(supports, tol)
    if not supports.model.ridge or enumeration.is_tiny or enumeration.seconds() < _BRIEF:
        return enumeration.run(clock)
    # A small ridge gives weak bounds, so keep the time that enumeration would need.
    (m, n), kept = supports.model.operator.shape, 2 * enumeration.seconds()
    share = clock.share(0.1 if kept < 2 * clock.left else 0.5 if n < m else 1.0)
    first = Branching(supports, objective, tol).run(share)
    if first.obstacle is None or clock.left <= 0:
        return first
    second = enumeration.run(clock)
    return first if second.obstacle else second
