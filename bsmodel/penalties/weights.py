"""Read the weights of groups."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bsmodel.data.arrays import weight_vector
from bsmodel.data.grouping import Grouping
from bsmodel.data.labels import are_positions, entry_labels
from bsmodel.data.scalars import number
from bsmodel.display.listing import listing
from bsmodel.numerics.arrays import Array


def read_weights(weights: Any) -> Any:
    if weights is None or (isinstance(weights, str) and weights == "sqrt"):
        return weights
    if isinstance(weights, str):
        raise ValueError(f"weights must be 'sqrt', an array or a dict, got {weights!r}")
    labels = entry_labels(weights)
    if labels is not None and weights.ndim == 1 and not are_positions(labels):
        weights = dict(zip(labels.tolist(), np.asarray(weights).tolist(), strict=True))
    if isinstance(weights, Mapping):
        return {label: number(f"weights[{label!r}]", value) for label, value in weights.items()}
    return weight_vector("weights", weights)


def weights_in_order(weights: Any, groups: Grouping) -> Array:
    if weights is None:
        return np.ones(len(groups))
    if isinstance(weights, str):
        return np.sqrt(groups.sizes)
    if isinstance(weights, dict):
        if unknown := weights.keys() - set(groups.labels):
            raise ValueError(
                f"weights names {listing(sorted(unknown, key=str))}, which is not a group. The "
                f"groups are {listing(groups.labels)}"
            )
        return np.array([weights.get(label, 1.0) for label in groups.labels])
    if len(weights) != len(groups):
        raise ValueError(
            f"weights has {len(weights)} values, but there are {len(groups)} groups. Give one "
            "per group"
        )
    return weights
