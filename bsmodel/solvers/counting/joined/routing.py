"""One name for each method, whether the count stands alone or is joined."""

from collections.abc import Iterator
from dataclasses import replace

from bsmodel.data.scalars import integer
from bsmodel.model.derived.counted import Counted, is_joined
from bsmodel.model.model import Model
from bsmodel.penalties.joined import count_in, refusal
from bsmodel.solvers.counting.exact import BNB as BNB_ALONE
from bsmodel.solvers.counting.swap import SWAP as SWAP_ALONE
from bsmodel.solvers.counting.swap import can_form_columns
from bsmodel.solvers.declaration import Settings, Step

from .choices import Choices, convex_solvers
from .search import local_search
from .tree import branch_and_bound


def swap(model: Model, settings: Settings, *, restarts: int | None = None) -> Iterator[Step]:
    """``restarts`` is the number of random starts. By default, small problems get more."""
    if not is_joined(model):
        yield from SWAP_ALONE.run(model, settings, restarts=restarts)
        return
    choices = Choices(model, settings)
    yield from local_search(choices, None if restarts is None else integer("restarts", restarts))
    yield replace(choices.best, converged=True)


def bnb(model: Model, settings: Settings, *, max_queue: int | None = None) -> Iterator[Step]:
    """``max_queue`` limits the subtrees that wait. By default they may take about 256 MB."""
    if not is_joined(model):
        return BNB_ALONE.run(model, settings, max_queue=max_queue)
    max_queue = None if max_queue is None else integer("max_queue", max_queue, 1)
    return branch_and_bound(Choices(model, settings), max_queue)


def _objection_to_sum(model: Model) -> str | None:
    if count_in(model.penalty) is None:
        return f"it needs the penalty L20 or MaxGroups, not {model.penalty.name}"
    if reason := refusal(model.penalty):
        return reason
    if model.users_rules:
        return "it cannot take CVXPY constraints"
    if not model.fit.is_convex or model.bounds_residual:
        return f"beside L21 or bounds it needs a convex fit that is no constraint, not {model.fit}"
    if not convex_solvers(Counted(model).convex):
        return f"beside L21 or bounds it needs bcd or adm, and neither takes {model.fit.name}"
    return None


def _suits(model: Model) -> bool:
    return is_joined(model) or can_form_columns(model)


SWAP = replace(SWAP_ALONE, run=swap, objection_to_sum=_objection_to_sum, suits=_suits)
BNB = replace(BNB_ALONE, run=bnb, objection_to_sum=_objection_to_sum, suits=_suits)
