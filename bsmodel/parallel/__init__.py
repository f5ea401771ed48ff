"""Run independent tasks here, on joblib's workers or on a Dask cluster."""

from .run import run_tasks

__all__ = ["run_tasks"]
