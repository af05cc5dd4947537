"""Makes a checker's examples depend on its seed alone.

Hypothesis promises the same examples for the same seed only if no external state differs. One such
state is its pool of the constants in whatever local modules are loaded, from which it draws some
values. It has no setting for that pool, so the pool is hidden during a search.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from hypothesis.internal.conjecture import providers

_INTERNALS = ("_get_local_constants", "Constants", "CONSTANTS_CACHE")

_lock, _patch = threading.Lock(), ExitStack()
_searches = 0


@contextmanager
def without_local_constants() -> Iterator[None]:
    """A version of Hypothesis that keeps its pool elsewhere is left as it is."""
    global _searches
    if not all(hasattr(providers, n) for n in _INTERNALS):
        yield
        return
    with _lock:
        if not _searches:
            _patch.enter_context(
                mock.patch.object(providers, "_get_local_constants", providers.Constants)  # type: ignore[attr-defined]
            )
        _searches += 1
    providers.CONSTANTS_CACHE.cache.clear()
    try:
        yield
    finally:
        with _lock:
            _searches -= 1
            if not _searches:
                _patch.close()
        providers.CONSTANTS_CACHE.cache.clear()
