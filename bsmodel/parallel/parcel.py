"""Pickle and unpickle ourselves, so that lambdas reach any worker and a failure has a cause."""

import io
import pickle
from typing import Any

import cloudpickle
import numpy as np


class Parcel:
    """A pickled value. Its arrays stay outside, where joblib can map them into shared memory."""

    def __init__(self, value: object) -> None:
        arrays: dict[int, np.ndarray] = {}
        stream = io.BytesIO()
        _Packer(stream, arrays).dump(value)
        self._pickled, self._arrays = stream.getvalue(), arrays

    def open(self) -> Any:
        return _Opener(io.BytesIO(self._pickled), self._arrays).load()


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, arrays: dict[int, np.ndarray]) -> None:
        super().__init__(stream)
        self._arrays = arrays

    def persistent_id(self, value: Any) -> int | None:
        if type(value) not in (np.ndarray, np.memmap) or value.dtype.kind not in "biufc":
            return None
        self._arrays[id(value)] = value
        return id(value)


class _Opener(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, arrays: dict[int, np.ndarray]) -> None:
        super().__init__(stream)
        self._arrays = arrays

    def persistent_load(self, key: int) -> np.ndarray:
        return self._arrays[key]
