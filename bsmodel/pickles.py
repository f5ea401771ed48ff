"""Keep stored objects readable: new pickles name public paths alone, and old paths still resolve.

Version 1 pickles name the private modules of release 0.1.0. `_VERSION_1` lists every class that
they can name. A module in it that is gone is made up when a pickle asks for it.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_RECORD = f"{__name__}:Record"
# For each old module: its classes, each public under the same name unless "=" gives a new place.
_VERSION_1 = {
    "datasets.problems": "Dataset=bsmodel.datasets:Dataset",
    "estimators.linear": "BlockSparseRegressor=bsmodel.estimators:BlockSparseRegressor "
    "BlockSparseRegressorCV=bsmodel.estimators:BlockSparseRegressorCV "
    "BlockSparseClassifier=bsmodel.estimators:BlockSparseClassifier",
    "model.ard": "ARD",
    "model.ball": "L21Ball",
    "model.concave": "LogSum MCP SCAD",
    "model.counting": "L20 MaxGroups",
    "model.custom": f"CustomFit CustomPenalty UserFit={_RECORD} UserPenalty={_RECORD}",
    "model.fits": "L1 L2 Lp",
    "model.groups": "Groups",
    "model.latent": "LatentL21",
    "model.logistic": "Logistic",
    "model.lop": "LOP",
    "model.mixed_norm": "MixedNorm",
    "model.model": f"Model={_RECORD}",
    "model.noise_fits": "Huber NoiseBound",
    "model.operator": f"DenseOperator={_RECORD} SparseOperator={_RECORD} "
    f"ImplicitOperator={_RECORD}",
    "model.out_of_core": f"BlockedOperator={_RECORD} DaskOperator={_RECORD}",
    "model.overlap": "OverlappingL21=bsmodel:L21",
    "model.partition": f"Partition={__name__}:Items",
    "model.penalties": "L21 L2q",
    "model.records": "Records=bsmodel.display.records:Records",
    "model.result": "Result",
    "model.sparse_group": "SparseGroup",
    "model.unfolding": f"Unfolded={_RECORD} WithSquares={_RECORD}",
    "model.weighted": f"Weighted={__name__}:Weighted WeightedLogistic={__name__}:Weighted",
    "problem": "Problem",
    "selection.criteria": "Selection",
    "selection.path": "Path",
    "testing.check": "SolverReport=bsmodel.testing:SolverReport Case=bsmodel.testing.check:Case",
    "verification.report": "Report Check=bsmodel.verification.report:Check",
}
# The arguments of a problem that version 1 did not store.
LATER_ARGUMENTS: dict[str, object] = {
    "bounds": None, "real": False, "shape": None, "standardize": False,
}  # fmt: skip
# What version 1 kept on a term that it had bound to a problem.
_BOUND_STATE = ("_y", "_signs", "_last", "_groups", "_shape")


class Record:
    """Stands in for a private object, of which a migration reads a few attributes."""


class Items(tuple[object, ...]):
    """Stands in for a private named tuple."""

    def __new__(cls, *items: object) -> "Items":
        return super().__new__(cls, items)


class Weighted:
    """Stands in for a wrapper that gave a fit row weights, and turns into that fit."""

    def __setstate__(self, state: dict[str, object]) -> None:
        base = state["base"]
        self.__class__ = type(base)  # type: ignore[assignment]
        vars(self).update(vars(base), weights=state["weights"])


class _OldModules(MetaPathFinder, Loader):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        is_old = name.startswith("bsmodel.") and name.removeprefix("bsmodel.") in _VERSION_1
        return ModuleSpec(name, self) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        for entry in _VERSION_1[module.__name__.removeprefix("bsmodel.")].split():
            name, _, place = entry.partition("=")
            home, _, new_name = (place or f"bsmodel:{name}").partition(":")
            setattr(module, name, getattr(import_module(home), new_name))


sys.meta_path.append(_OldModules())  # last, so that a module that still exists is found first


def publish(namespace: Mapping[str, object], names: Iterable[str], module: str) -> None:
    """Have pickles name the classes among these by their public path."""
    for name in names:
        if isinstance(value := namespace[name], type):
            value.__module__ = module


def with_plain_terms(arguments: dict[str, object]) -> dict[str, object]:
    """A problem's arguments, less the private state that version 1 could leave on its terms."""
    for term in (arguments["fit"], arguments["penalty"]):
        if type(term).__module__ == "bsmodel":
            for name in _BOUND_STATE:
                vars(term).pop(name, None)
    return arguments


def path_of_version_1(state: dict[str, object]) -> dict[str, object]:
    """It held the checked model, where a path now holds the arguments that declare it."""
    model = vars(state["_model"])
    problem = {key: model[key] for key in ("groups", "ridge", "nonneg", "intercept", "constraints")}
    for role in ("fit", "penalty"):
        problem[role] = vars(model[role])["own"] if type(model[role]) is Record else model[role]
    problem["A"] = model["operator"].matrix
    problem["y"] = model["y"][:, 0] if model["is_vector"] else model["y"]
    return {
        "problem": with_plain_terms(problem), "values": state["values"],
        "results": state["_results"],
    }  # fmt: skip
