"""Say in one line what is wrong with a setting and what is allowed."""

import difflib
import typing
from collections.abc import Iterator, Sequence
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _fields_at(model: type[BaseModel], location: Sequence[int | str]) -> dict[str, FieldInfo]:
    """The keys allowed under `location`. Steps that are list positions or union tags are passed over."""
    fields = dict(model.model_fields)
    for step in location:
        if isinstance(step, str) and step in fields:
            inner = [part for part in _parts(fields[step].annotation) if hasattr(part, "model_fields")]
            fields = {name: field for part in inner for name, field in part.model_fields.items()}
    return fields


def _allowed_range(field: FieldInfo | None, context: dict[str, Any]) -> str:
    bounds = {name: context[name] for name in _BOUNDS if name in context}
    for limit in field.metadata if field else ():
        bounds |= {name: getattr(limit, name) for name in _BOUNDS if getattr(limit, name, None) is not None}
    if bounds.keys() == {"ge", "le"}:
        return f"{bounds['ge']:g} to {bounds['le']:g}"
    return " and ".join(f"{words} {bounds[name]:g}" for name, words in _BOUNDS.items() if name in bounds)


def explain(model: type[BaseModel], error: Any, key: str) -> str:
    """One of pydantic's errors, about the setting that the user knows as `key`."""
    location, kind = error["loc"], error["type"]
    name = str(location[-1]) if location else ""
    siblings = _fields_at(model, location[:-1])
    allowed = _allowed_range(siblings.get(name), error.get("ctx", {}))
    if kind == "extra_forbidden":
        near = difflib.get_close_matches(name, siblings, 1)
        mend = f"did you mean {near[0]}?" if near else f"the keys here are {', '.join(siblings)}"
        return f"{key} is not a setting; {mend}"
    if kind == "missing":
        return f"{key} is missing; add it" + (f" ({allowed})" if allowed else "")
    if kind == "value_error":
        return f"{key}: " * bool(key) + error["msg"].removeprefix("Value error, ")
    found = "empty" if error["input"] is None else repr(error["input"])[:60]
    if kind in ("model_type", "dict_type"):
        return f"{key or 'the file'} is {found}; it must hold lines of the form `key: value`"
    if allowed and kind.startswith(("greater", "less")):
        return f"{key} is {found}; it must be {allowed}"
    rule = error["msg"].replace("Input should", "it must").split(", unable to")[0]
    return f"{key} is {found}; {rule}" + (f", {allowed}" if allowed else "")
