"""Two whole-table expectations. The built-in ones let NaN and infinity pass, a column at a time."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.expectations.expectation import BatchExpectation
from great_expectations.expectations.metrics.metric_provider import metric_value
from great_expectations.expectations.metrics.table_metric_provider import TableMetricProvider


def _profile(values: pd.Series) -> dict[str, Any]:
    numeric = values.dtype.kind in "fi"
    text = pd.api.types.infer_dtype(values, skipna=True) == "string"
    return {
        "kind": "number" if numeric else "text" if text else str(values.dtype),
        "blank": int(values.isna().sum()),
        "infinite": int(np.isinf(values).sum()) if numeric else 0,
    }


class ColumnProfiles(TableMetricProvider):
    metric_name = "table.column_profiles"

    @metric_value(engine=PandasExecutionEngine)
    def _pandas(cls, execution_engine: Any, metric_domain_kwargs: Any, **_: Any) -> dict[str, Any]:
        table = execution_engine.get_compute_domain(metric_domain_kwargs, domain_type="table")[0]
        return {name: _profile(values) for name, values in table.items()}


def _outcome(faults: list[str]) -> dict[str, Any]:
    return {"success": not faults, "result": {"observed_value": "; ".join(faults) or "none amiss"}}


class ExpectTableColumnsToHaveKinds(BatchExpectation):
    """Exactly these columns, each of text or of numbers."""

    kinds: dict
    metric_dependencies: ClassVar = ("table.column_profiles",)
    success_keys: ClassVar = ("kinds",)

    def _validate(self, metrics: Any, **_: Any) -> dict[str, Any]:
        found = {name: each["kind"] for name, each in metrics["table.column_profiles"].items()}
        wrong = [name for name in self.kinds | found if self.kinds.get(name) != found.get(name)]
        return _outcome([f"{name} is {found.get(name, 'missing')}" for name in wrong])


class ExpectTableValuesToBePresentAndFinite(BatchExpectation):
    """No null, NaN or infinite value, but for blanks in the columns named."""

    may_be_blank: list
    metric_dependencies: ClassVar = ("table.column_profiles",)
    success_keys: ClassVar = ("may_be_blank",)

    def _validate(self, metrics: Any, **_: Any) -> dict[str, Any]:
        return _outcome(
            [
                f"{name} has {each[fault]} {fault}"
                for name, each in metrics["table.column_profiles"].items()
                for fault in ("blank", "infinite")
                if each[fault] and (fault == "infinite" or name not in self.may_be_blank)
            ]
        )
