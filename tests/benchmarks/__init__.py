"""Benchmarks: run by hand from the checkout, never by the test suite."""

import os

# Timings are of compiled kernels, from the first call on.
os.environ.setdefault("BSMODEL_COMPILE", "always")
