"""What confines x: the box, and the user's own CVXPY constraints."""
