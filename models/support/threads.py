"""BLAS on one thread.

Sparse solves hand it many tiny blocks. Its threads then spin while they wait for each other, which
takes several times as long once another core is busy. One thread also gives the same bytes on
every machine of a kind.
"""

from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401 - its BLAS must be loaded before the search
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> Any:
    return ThreadpoolController()


def one_blas_thread() -> Any:
    return _libraries().limit(limits=1, user_api="blas")
