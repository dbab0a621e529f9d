"""Spares a study the work that is the same at each of its points."""

import pickle
from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered_by_value(work: Function) -> Function:
    """Caches a function's last few results, as `lru_cache` does, for unhashable arguments.

    Each caller gets its own copy of the result. The key is the pickled arguments, and the
    function is called with copies that are unpickled from that key.
    """

    @lru_cache(maxsize=4)
    def pickled_result(arguments: bytes) -> bytes:
        return pickle.dumps(work(*pickle.loads(arguments)))

    @wraps(work)
    def remembered(*arguments: Any) -> Any:
        return pickle.loads(pickled_result(pickle.dumps(arguments)))

    return cast(Function, remembered)
