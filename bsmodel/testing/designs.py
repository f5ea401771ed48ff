"""Problems whose geometry is laid out by hand, so that they do their job on every seed.

Each is drawn for single columns. `in_blocks` then turns each column into an orthonormal block.
"""

from typing import NamedTuple

import numpy as np

from bsmodel.numerics.arrays import Array

ORTHOGONAL = "orthogonal columns"
FAINT = "faint group"

# Each group's lam_max, as a multiple of lam; then the size of the blocks and the columns' norm.
# Every method finds the optimum here, so the groups that it keeps reveal its threshold.
LADDERS = (
    ((0.3, 0.42, 0.6, 0.8, 1.25, 1.6, 1.85, 2.3), 3, 1.0),
    ((0.04, 0.08, 0.15, 0.8, 1.25, 1.7, 2.8, 3.6), 2, 1.5),
    ((0.45, 0.55, 5.0, 7.0, 11.0, 15.0, 21.0, 30.0), 2, 0.7),
)


class Layout(NamedTuple):
    columns: list[list[float]]
    y: list[float]
    lam: float  # for L20
    k: int  # for MaxGroups


COUNTING = {
    # The last group enters early, then fades to just above its cost. Thresholding with a short
    # step keeps it, and with too large a lam drops it. Elsewhere the two look alike.
    FAINT: Layout([[1, 0, 0], [0, 1, 0], [0.354, 0.354, 0.866]], [1.024, 1.024, 0.059], 0.002, 2),
    # The second group is worth its cost only once the first is refitted.
    "trap: masked group": Layout(
        [[1, 0, 0], [0.8, 0.6, 0], [0, -0.75, 0.66]], [1, -0.5, 0], 0.08, 2
    ),
    # The last group resembles y more than either of the two that make it up.
    "trap: decoy group": Layout(
        [[1, 0, 0], [0, 1, 0], [0.64, 0.64, 0.43]], [1.05, 0.95, 0], 0.1, 2
    ),
    # The last group is chosen first, and stands in so well for the second that only a swap helps.
    "trap: near twin": Layout([[1, 0, 0], [0, 1, 0], [0.45, 0.87, 0.2]], [1, 1.05, 0], 0.05, 2),
    # The first two explain y together, and next to nothing alone. No single swap leads to them.
    "trap: cancelling pair": Layout(
        [[0.3, 0.95, 0, 0], [0.3, -0.95, 0, 0], [0.65, 0, 0.76, 0], [0.6, 0, 0, 0.8]],
        [1, 0, 0, 0],
        0.04,
        2,
    ),
}


def in_blocks(columns: Array, y: Array, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """A and y, rotated at random and with the groups in a random order.

    Two more rows hold a residual that no group explains, so that no fit is exact.
    """

    def rotation(n: int) -> Array:
        return np.linalg.qr(rng.standard_normal((n, n)))[0]

    blocks = [np.kron(column[:, None], rotation(size)) for column in rng.permutation(columns)]
    A = np.vstack([np.hstack(blocks), np.zeros((2, len(columns) * size))])
    turn = rotation(len(A))
    return turn @ A, turn @ np.r_[np.kron(y, rotation(size)[0]), 0.05, 0.05]
