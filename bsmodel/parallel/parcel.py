"""Pickle and unpickle ourselves, so that lambdas reach any worker and a failure has a cause."""

import io
import pickle
from typing import Generic, TypeGuard, TypeVar

import cloudpickle
import numpy as np

Value = TypeVar("Value")


class Parcel(Generic[Value]):
    """A pickled value. Its arrays stay outside, where joblib can map them into shared memory."""

    def __init__(self, value: Value) -> None:
        arrays: dict[int, np.ndarray] = {}
        stream = io.BytesIO()
        _Packer(stream, arrays).dump(value)
        self._pickled, self._arrays = stream.getvalue(), arrays

    def open(self) -> Value:
        return _Opener(io.BytesIO(self._pickled), self._arrays).load()


def _is_plain_array(value: object) -> TypeGuard[np.ndarray]:
    return type(value) in (np.ndarray, np.memmap) and np.asarray(value).dtype.kind in "biufc"


class _Packer(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO, arrays: dict[int, np.ndarray]) -> None:
        super().__init__(stream)
        self._arrays = arrays

    def persistent_id(self, value: object) -> int | None:
        if not _is_plain_array(value):
            return None
        self._arrays[id(value)] = value
        return id(value)


class _Opener(pickle.Unpickler):
    def __init__(self, stream: io.BytesIO, arrays: dict[int, np.ndarray]) -> None:
        super().__init__(stream)
        self._arrays = arrays

    def persistent_load(self, key: int) -> np.ndarray:
        return self._arrays[key]
