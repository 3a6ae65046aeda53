"""A minimisation whose objective and constraints are sums of linear terms and products of two
variables. One statement of a model then serves Ipopt, Clarabel, SCIP and the MILP."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Final, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from gridtoll.models.support.arrays import Floats, Ints, Sparse

OBJECTIVE = -1
"""The row number of the objective."""

CutShort = Literal["time limit", "breakdown"]
"""Why work ended before its answer was final. Such work proves nothing and is never cached."""
TIME_LIMIT: Final = "time limit"
BREAKDOWN: Final = "breakdown"


@dataclass(frozen=True)
class Terms:
    """Each is factor * x[first], times x[second] in a product, added to its row."""

    row: Ints
    first: Ints
    second: Ints
    factor: Floats

    def where(self, keep: Any) -> "Terms":
        return Terms(self.row[keep], self.first[keep], self.second[keep], self.factor[keep])


def finite(bound: Any) -> float | None:
    return float(bound) if np.isfinite(bound) else None


def _terms(parts: list[list[Any]]) -> Terms:
    row, first, second, factor = (
        np.concatenate([np.zeros(0, np.int64), *(part[column].ravel() for part in parts)])
        for column in range(4)
    )
    return Terms(row, first, second, factor.astype(float)).where(factor != 0)


class Program:
    def __init__(self) -> None:
        self.lower, self.upper, self.start = np.zeros(0), np.zeros(0), np.zeros(0)
        self.row_lower, self.row_upper = np.zeros(0), np.zeros(0)
        self._linear: list[list[Any]] = []
        self._products: list[list[Any]] = []

    def variables(
        self,
        count: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        start: ArrayLike = 0,
    ) -> Ints:
        self.lower = np.append(self.lower, np.broadcast_to(lower, count))
        self.upper = np.append(self.upper, np.broadcast_to(upper, count))
        self.start = np.append(self.start, np.broadcast_to(start, count))
        return np.arange(len(self.lower) - count, len(self.lower))

    def rows(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, count))
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, count))
        return np.arange(len(self.row_lower) - count, len(self.row_lower))

    def equations(self, count: int, value: ArrayLike = 0) -> Ints:
        return self.rows(count, value, value)

    def add(self, row: ArrayLike, variable: ArrayLike, factor: ArrayLike = 1) -> None:
        self._linear.append(list(np.broadcast_arrays(row, variable, variable, factor)))

    def add_matrix(self, rows: Ints, variables: Ints, matrix: Sparse) -> None:
        entries = sp.coo_array(matrix)
        self.add(rows[entries.row], variables[entries.col], entries.data)

    def add_product(
        self, row: ArrayLike, first: ArrayLike, second: ArrayLike, factor: ArrayLike = 1
    ) -> None:
        self._products.append(list(np.broadcast_arrays(row, first, second, factor)))

    def add_distance(self, variables: Ints, target: ArrayLike, weight: float = 1) -> None:
        """Adds weight * |x - target|^2 to the objective, but for its constant."""
        self.add_product(OBJECTIVE, variables, variables, weight)
        self.add(OBJECTIVE, variables, -2 * weight * np.asarray(target))

    def clear_objective(self) -> None:
        for parts in self._linear, self._products:
            for part in parts:
                part[3] = np.where(part[0] == OBJECTIVE, 0, part[3])

    @property
    def linear(self) -> Terms:
        return _terms(self._linear)

    @property
    def products(self) -> Terms:
        return _terms(self._products)

    def expressions(
        self, x: Any, product: Callable[[Any, int], Any]
    ) -> tuple[Any, list[tuple[float | None, Any, float | None]]]:
        """The objective and each bounded row, in a modelling library's variables `x`.

        `product` multiplies one of them by the variable with the given number.
        """
        sums: dict[int, Any] = {}
        for terms, is_product in (self.linear, False), (self.products, True):
            columns = terms.row, terms.first, terms.second, terms.factor
            for row, first, second, factor in zip(*(c.tolist() for c in columns), strict=True):
                term = product(x[first], second) if is_product else x[first]
                sums[row] = sums.get(row, 0) + factor * term
        objective = sums.pop(OBJECTIVE)
        rows = [(finite(self.row_lower[r]), sums[r], finite(self.row_upper[r])) for r in sums]
        return objective, [row for row in rows if (row[0], row[2]) != (None, None)]

    def linear_parts(self) -> tuple[Floats, Sparse]:
        """The objective's vector and the constraints' matrix."""
        terms, shape = self.linear, (len(self.row_lower) + 1, len(self.lower))
        matrix = sp.csr_array((terms.factor, (terms.row + 1, terms.first)), shape=shape)
        return matrix[[0]].toarray()[0], matrix[1:]


@dataclass(frozen=True)
class Solution:
    """At an optimum, the objective's gradient plus `dual` times the rows' is 0 in free
    variables."""

    status: str
    """"optimal", "infeasible", "time limit", or the solver's own words."""
    x: Floats
    dual: Floats
    objective: float
    cut_short: CutShort | None = None

    @property
    def optimal(self) -> bool:
        return self.status == "optimal"
