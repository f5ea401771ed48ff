"""Group hard thresholding for the ℓ2,0 penalty.

Source: Chonavel, Aïssa-El-Bey and Hajji, Iterative Descent Group Hard Thresholding Algorithms for
Block Sparsity, Signal Processing 212, 2023.
"""

from collections.abc import Iterator

import numpy as np

from bsmodel.data.scalars import number
from bsmodel.fits import L2
from bsmodel.model.model import Model
from bsmodel.penalties import L20
from bsmodel.solvers.declaration import Settings, Solver, Step

from .kernels import EXACT
from .thresholding import Thresholding

# Sweeps converge only linearly. After this many on one support, go to their limit at once.
_PATIENCE = 30


def ghta(model: Model, settings: Settings) -> Iterator[Step]:
    """Algorithms 1 and 2: minimise exactly over each block, in random order."""
    return descend(Thresholding(model, settings.x0), settings)


def ghta_gm(model: Model, settings: Settings, *, beta: float = 0.8) -> Iterator[Step]:
    """Algorithm 3: gradient steps with momentum on each block, backtracking by ``beta``."""
    beta = number("beta", beta, 0.01, 0.99)
    return descend(Thresholding(model, settings.x0), settings, beta)


def descend(point: Thresholding, settings: Settings, beta: float | None = EXACT) -> Iterator[Step]:
    rng = np.random.default_rng(settings.seed)
    yield (last := point.step(iterations=0))
    unchanged = 0
    while True:
        unchanged = 0 if point.sweep(rng, beta) else unchanged + 1
        step = point.step()
        is_slow = last.objective - step.objective <= settings.tol * step.objective
        if unchanged and (is_slow or unchanged >= _PATIENCE):
            # Conditions (17) hold when an exact sweep leaves the least-squares point in place.
            point.refit()
            settled = point.step().objective
            unchanged = 0 if point.sweep(rng, EXACT) else 1
            fall = settled - point.step().objective
            step = point.step(converged=bool(unchanged and fall <= 1e-13 * settled + point.noise))
        yield (last := step)


GHTA = Solver("ghta", "group hard thresholding", ghta, 5000, fits=(L2,), penalties=(L20,))
GHTA_GM = Solver(
    "ghta-gm",
    "group hard thresholding with gradient steps and momentum",
    ghta_gm,
    max_iter=5000,
    fits=(L2,),
    penalties=(L20,),
)
