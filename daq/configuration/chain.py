"""The chain's settings, from a file and the command line."""

import functools
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from daq.configuration.construction import construction_of_cores, read_construction
from daq.configuration.loader import find, folder_of, load, shipped, validate
from daq.configuration.user_tables import read_table
from daq.errors import UserError, warn
from processing.moisture.construction import Construction
from processing.moisture.relations import NAMED, Relation
from processing.settings import ChainSettings, Seed


def _read_relation(relation: Any, folder: Path) -> Any:
    if isinstance(relation, dict) and "relation" in relation:
        return relation | {"relation": _read_relation(relation["relation"], folder)}
    if not isinstance(relation, str) or relation.lower() in NAMED:
        return relation
    is_file = relation.lower().endswith((".yaml", ".yml")) or relation in shipped("moisture")
    return load(Relation, find("moisture", relation, folder)) if is_file else relation


def _relation_in_cell(name: str, folder: Path) -> Relation:
    relation = NAMED.get(name.lower()) or _read_relation(name, folder)
    if not isinstance(relation, Relation):
        raise UserError(f"no relation is called {name!r}; choose from {', '.join(NAMED)}, or a .yaml file")
    return relation


class ChainFile(ChainSettings):
    """The settings as a user writes them: a moisture relation or the construction may be a file's name."""

    version: Literal[1] = Field(1, exclude=True)

    @field_validator("moisture", mode="before")
    @classmethod
    def _read_relations(cls, value: Any, info: ValidationInfo) -> Any:
        read = functools.partial(_read_relation, folder=folder_of(info))
        if not isinstance(value, dict):
            return {"default": read(value)} if isinstance(value, str) else value
        return {
            key: {n: read(r) for n, r in item.items()}
            if key == "layers" and type(item) is dict
            else read(item)
            for key, item in value.items()
        }

    @field_validator("construction", mode="before")
    @classmethod
    def _read_construction(cls, value: Any, info: ValidationInfo) -> Any:
        folder = folder_of(info)
        if isinstance(value, str):
            return load_construction(folder / Path(value).expanduser())
        if isinstance(value, dict) and isinstance(relations := value.get("relations"), dict):
            return value | {
                "relations": {name: _read_relation(one, folder) for name, one in relations.items()}
            }
        return value


def load_construction(table: Path | None, cores: Path | None = None) -> Construction | None:
    """From the table or, failing that, from any materials that the cores name."""
    if table is not None:
        return read_construction(table, _relation_in_cell)
    return None if cores is None else construction_of_cores(cores, _relation_in_cell)


def load_relation(name: str) -> Relation:
    """A published relation by its name, or a file."""
    return validate(ChainFile, {"moisture": name}, "the command line").moisture.default


def chain_settings(
    base: ChainSettings,
    file: Path | None = None,
    seeds: Path | None = None,
    construction: Path | None = None,
    cores: Path | None = None,
    **options: str | None,
) -> ChainSettings:
    """`base`, changed by the keys that `file` gives, and then by the command line."""
    values = base.model_dump()
    if file is not None:
        given = load(ChainFile, find("settings", file))
        values |= given.model_dump(include=given.model_fields_set)
    if seeds is not None:
        values["seeds"] = read_table(seeds, Seed)
    if stated := load_construction(construction, None if values["construction"]["courses"] else cores):
        values["construction"] = stated
        if values["moisture"]["layers"]:
            warn("moisture.layers now holds only for layers that the construction does not name")
    values |= {name: value for name, value in options.items() if value is not None}
    return validate(ChainSettings, values, "the command line")
