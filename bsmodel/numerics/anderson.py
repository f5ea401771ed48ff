"""The weights of Anderson extrapolation: the mix of past iterates whose steps cancel best."""

import math

from bsmodel.runtime.compiled import inlined

from .arrays import Array


@inlined
def mixing_weights(gram: Array, depth: int, used: int, system: Array, weights: Array) -> bool:
    """From the flat Gram matrix of ``depth`` steps, for the first ``used``. False if singular."""
    for j in range(used):
        weights[j] = 1.0
        for k in range(used):
            system[j * used + k] = gram[j * depth + k] * (1 + 1e-8 * (j == k))
    for j in range(used):  # Gauss-Jordan: the matrix is positive definite
        for k in range(used):
            ratio = system[k * used + j] / system[j * used + j] if k != j else 0.0
            weights[k] -= ratio * weights[j]
            for i in range(used):
                system[k * used + i] -= ratio * system[j * used + i]
    total = 0.0
    for j in range(used):
        weights[j] /= system[j * used + j]
        total += weights[j]
    for j in range(used):
        weights[j] /= total
    return 0 < total < math.inf
