"""Read a YAML file into a pydantic model, with errors that name the file, key and allowed range."""

import contextlib
import re
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, TypeVar

import yaml
from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo

from daq.configuration.explain import explain
from daq.configuration.text import UNREADABLE, key_of, parse_number, read_text
from daq.errors import UserError

Model = TypeVar("Model", bound=BaseModel)

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000


class Settings(BaseModel):
    """Base of everything a user sets: a mistyped key is an error, never ignored."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def shipped(kind: str) -> dict[str, Path]:
    """The files in one folder of config/, by name."""
    folder = Path(str(resources.files("underlane_config"))) / kind
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def find(kind: str, name: str | Path, beside: Path = Path()) -> Path:
    """The user's file of that name, or else the one shipped in config/`kind`/."""
    path = beside / Path(name).expanduser()
    if path.is_file():
        return path
    known = shipped(kind)
    if str(name).lower() not in known:
        raise UserError(f"{name} is neither a file nor among the shipped {kind}: {', '.join(known)}")
    return known[str(name).lower()]


def load(model: type[Model], path: Path) -> Model:
    """Validators find the file's folder in their context, to resolve the names of other files."""
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(8), read_text(path, MAX_BYTES))
    text = re.sub(r"(?m)(?<=[:-])\t+|[ \t]+$|\t+(?=#)", " ", text)
    try:
        documents = [node for node in yaml.compose_all(text, yaml.BaseLoader) if node.value != ""]
        if len(documents) > 1:
            raise UserError(f"{path} holds {len(documents)} YAML documents; keep one")
        values = _Reader(path).value(documents[0]) if documents else {}
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise UserError(
            f"{path}{line}: {error.problem}; check the indentation (spaces, not tabs), colons and quotes"
        ) from None
    except RecursionError:
        raise UserError(f"{path} is nested too deeply to read; check its brackets and aliases") from None
    except yaml.YAMLError:
        raise UserError(f"{path} is not YAML that can be read; save it as plain UTF-8 text") from None
    return validate(model, values, str(path), path.parent)


def validate(model: type[Model], values: Any, source: str, folder: Path = Path()) -> Model:
    """Check `values`, which came from `source`. Spellings with one clear meaning are mended in place."""
    while True:
        try:
            return model.model_validate(values, context={"folder": folder})
        except ValidationError as invalid:
            errors = invalid.errors()
        if not [error for error in errors if _mend(values, error)]:
            # A mistyped key also shows as a missing one; the mistyping is the cause.
            error = min(errors, key=lambda error: (error["type"] != "extra_forbidden", -len(error["loc"])))
            steps = [step for _, step in _walk(values, error["loc"])]
            steps += error["loc"][-1:] if error["type"] == "missing" else ()
            key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps)
            raise UserError(f"{source}: {explain(model, error, key.removeprefix('.'))}")


def _walk(values: Any, location: Sequence[int | str]) -> list[tuple[Any, Any]]:
    """Each (container, key) on the way to an error, without the union tags that pydantic adds."""
    way = []
    for step in location:
        if step in (
            values if isinstance(values, dict) else range(len(values) if type(values) is list else 0)
        ):
            way.append((values, step))
            values = values[step]
    return way


def _mend(values: Any, error: Any) -> bool:
    """Mend letter case, a decimal comma, or a name that looks like a number. True if anything changed."""
    way, kind = _walk(values, error["loc"]), error["type"]
    if not way:
        return False
    container, key = way[-1]
    found = mended = container[key]
    if kind == "extra_forbidden":
        if key_of(str(key)) in container:
            return False
        container[key_of(str(key))] = container.pop(key)
        return True
    if kind == "string_type" and isinstance(found, int | float):
        mended = found.text if isinstance(found, _Typed) else str(found)
    elif kind == "literal_error" and isinstance(found, str):
        mended = int(found) if found.isdecimal() else found.strip().lower()
    elif kind in ("float_parsing", "int_parsing") and isinstance(found, str):
        with contextlib.suppress(ValueError):
            mended = parse_number(found)
    elif (
        kind in ("model_type", "dict_type", "tuple_type", "string_type")
        and found is None
        and type(container) is dict
    ):
        del container[key]  # a blank, or a heading with every line under it commented out
        return True
    container[key] = mended
    return mended != found and mended == mended


class _Typed(float):
    """A number that remembers its spelling, in case it is a name: road 1.10 is not road 1.1."""

    text: str


class _Reader:
    """Nodes to values. Unlike YAML 1.1, `no` and `1:30` stay text, 010 is never 8, and 1e3 is a number."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._count = 0

    def value(self, node: yaml.Node) -> Any:
        self._count += 1
        if self._count > MAX_VALUES:
            raise UserError(f"{self._path} holds over {MAX_VALUES} values; check its anchors and aliases")
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._mapping(node)
        text = node.value
        if UNREADABLE in text:
            line = node.start_mark.line + 1
            raise UserError(
                f"{self._path}, line {line}: its letters are in an unknown encoding; save it as UTF-8"
            )
        if getattr(node, "style", None):
            return text
        if text.lower() in ("", "~", "null", "true", "false"):
            return {"true": True, "false": False}.get(text.lower())
        if re.fullmatch(r"[+-]?(0|[1-9][0-9]{0,30})|0x[0-9a-fA-F]{1,16}", text):
            return int(text, 0)
        if re.fullmatch(r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
            number = _Typed(text)
            number.text = text
            return number
        return text

    def _mapping(self, node: yaml.MappingNode) -> dict[Any, Any]:
        merged: dict[Any, Any] = {}
        own: dict[Any, Any] = {}
        for key_node, value_node in node.value:
            key, value = self.value(key_node), self.value(value_node)
            where = f"{self._path}, line {key_node.start_mark.line + 1}"
            if isinstance(key, list | dict):
                raise UserError(f"{where}: a key must be one word; check the brackets")
            if key in own:
                raise UserError(f"{where}: {key} is given twice; keep one")
            if key == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[key] = value
        return merged | own


def folder_of(info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path())


def beside(path: Path, info: ValidationInfo) -> Path:
    return (folder_of(info) / path.expanduser()).absolute()


# A path in a file is taken from that file's folder, wherever the command is run.
FilePath = Annotated[Path, AfterValidator(beside)]
