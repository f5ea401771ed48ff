"""Make Numba's disk cache safe to rely on. This touches its private parts."""

from contextlib import suppress
from typing import TYPE_CHECKING, Protocol

import numba

if TYPE_CHECKING:
    from numba.core.caching import Cache, IndexDataCacheFile
    from numba.core.dispatcher import Dispatcher


class _Cached(Protocol):
    _cache: "Cache"


def guard_cache(kernel: "_Cached", sources: object) -> None:
    """Raises AttributeError if this Numba keeps its cache in another way."""
    cache = kernel._cache
    cache._cache_file = _LabelledFiles(cache._cache_file, (numba.__version__, sources))
    kernel._cache = _OptionalCache(cache)


def is_cached(kernel: "Dispatcher", arguments: tuple) -> bool:
    """Whether the disk holds code for these arguments. It is not loaded, which takes far longer."""
    with suppress(Exception):
        signature, cache = tuple(map(kernel.typeof_pyval, arguments)), vars(kernel)["_cache"]
        key = cache._index_key(signature, kernel.targetctx.codegen())
        return signature in kernel.overloads or cache._cache_file.load(key) is not None
    return False


class _OptionalCache:
    """Whatever goes wrong with the files, the kernel can still be compiled."""

    def __init__(self, cache: "Cache") -> None:
        self._cache, self._load, self._save = cache, cache.load_overload, cache.save_overload

    def __getattr__(self, name: str) -> object:
        return getattr(self._cache, name)

    def load_overload(self, *arguments: object, **options: object) -> object:
        with suppress(Exception):
            return self._load(*arguments, **options)
        return None

    def save_overload(self, *arguments: object, **options: object) -> None:
        with suppress(Exception):
            self._save(*arguments, **options)


class _LabelledFiles:
    """Each data file says what it was compiled from and for, because the index cannot be trusted.

    Numba watches only the kernel's own source, not that of what it calls. It also writes the index
    first, so a write that fails or is cut short leaves it pointing at an older kernel.
    """

    def __init__(self, files: "IndexDataCacheFile", origin: object) -> None:
        self._load, self._save, self.flush = files.load, files.save, files.flush
        self._origin = origin

    def load(self, key: object) -> object:
        entry = self._load(key)
        return entry[1] if entry and entry[0] == (self._origin, key) else None

    def save(self, key: object, code: object) -> None:
        entry = (self._origin, key), code
        try:
            self._save(key, entry)
        except OSError:
            raise
        except Exception:  # a damaged index, which would otherwise stay for good
            self.flush()
            self._save(key, entry)
