"""pydantic's findings, in the words of the study file."""

import json
from collections.abc import Iterable
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from gridtoll.models.support.errors import InputError, suggestion

Model = TypeVar("Model", bound=BaseModel)


def _models_in(annotation: Any) -> list[type[BaseModel]]:
    if (
        isinstance(annotation, type)
        and not get_args(annotation)
        and issubclass(annotation, BaseModel)
    ):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models_in(part)]


def _keys_beside(model: type[BaseModel], path: tuple[Any, ...]) -> list[str]:
    for key in path[:-1]:
        if key in model.model_fields:
            model = next(iter(_models_in(model.model_fields[key].annotation)), model)
    return list(model.model_fields)


def _home_of(model: type[BaseModel], key: str) -> str:
    for table, field in model.model_fields.items():
        if any(key in inner.model_fields for inner in _models_in(field.annotation)):
            return f" It belongs under [{table}]."
    return " It belongs above the first table." if key in model.model_fields else ""


def _path_in(keys: Any, location: tuple[Any, ...]) -> list[str]:
    """The location without the names that pydantic gives to the members of a union."""
    path = []
    for part in location:
        if not isinstance(keys, dict):
            break
        path.append(str(part))
        keys = keys.get(part)
    return path


def validated(
    model: type[Model], keys: Any, file: str, table: str = "", also_allowed: Iterable[str] = ()
) -> Model:
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        problems: dict[str, str] = {}
        for found in error.errors():
            location, value = found["loc"], found["input"]
            key = ".".join(filter(None, [table, *_path_in(keys, location)]))
            if found["type"] == "extra_forbidden":
                allowed = [*_keys_beside(model, location), *also_allowed]
                cure = suggestion(str(location[-1]), allowed) or _home_of(model, str(location[-1]))
                text = (
                    "unknown key "
                    f'"{key}".{cure or " The keys here are " + ", ".join(allowed) + "."}'
                )
            elif found["type"] == "missing":
                text = f'"{key}" is missing. Add it.'
            else:
                shown = (
                    ""
                    if isinstance(value, dict)
                    else f" = {json.dumps(value, default=str, ensure_ascii=False)}"
                )
                wanted = (
                    "it should be a table"
                    if found["type"] in ("model_type", "dict_type")
                    else found["msg"]
                )
                wanted = wanted.removeprefix("Value error, ").replace("Input should", "it should")
                text = f"{key}{shown}: {wanted}.".replace("'", '"')
            problems.setdefault(key, f"{file}: {text}")
        raise InputError(*problems.values()) from None
