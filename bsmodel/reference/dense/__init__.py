"""A slow and careful solver for small conic programs on which Clarabel falls short.

Clarabel adds 1e-8 to the diagonal of its systems, so it cannot see what is weaker than that. Here
the same steps are taken with an orthogonal factor and nothing added, which leaves residuals of the
size of rounding however the program is scaled.
"""

from .interior import MOST_UNKNOWNS, can_solve_densely, solve_densely

__all__ = ["MOST_UNKNOWNS", "can_solve_densely", "solve_densely"]
