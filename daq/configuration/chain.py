"""The chain's settings, from a file and the command line."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from daq.configuration.loader import find, load, shipped, validate
from daq.configuration.user_tables import read_table
from processing.moisture.relations import NAMED, Relation
from processing.settings import ChainSettings, Seed


class ChainFile(ChainSettings):
    """The settings as a user writes them: a moisture relation may be the name of a YAML file."""

    version: Literal[1] = Field(1, exclude=True)

    @field_validator("moisture", mode="before")
    @classmethod
    def _read_relations(cls, value: Any, info: ValidationInfo) -> Any:
        def read(relation: Any) -> Any:
            if isinstance(relation, dict) and "relation" in relation:
                return relation | {"relation": read(relation["relation"])}
            if not isinstance(relation, str) or relation.lower() in NAMED:
                return relation
            folder = (info.context or {}).get("folder", Path())
            is_file = relation.lower().endswith((".yaml", ".yml")) or relation in shipped("moisture")
            return load(Relation, find("moisture", relation, folder)) if is_file else relation

        if not isinstance(value, dict):
            return {"default": read(value)} if isinstance(value, str) else value
        return {
            key: {n: read(r) for n, r in item.items()}
            if key == "layers" and type(item) is dict
            else read(item)
            for key, item in value.items()
        }


def load_relation(name: str) -> Relation:
    """A published relation by its name, or a file."""
    return validate(ChainFile, {"moisture": name}, "the command line").moisture.default


def chain_settings(
    base: ChainSettings,
    file: Path | None = None,
    seeds: Path | None = None,
    **options: str | None,
) -> ChainSettings:
    """`base`, changed by the keys that `file` gives, and then by the command line."""
    values = base.model_dump()
    if file is not None:
        given = load(ChainFile, find("settings", file))
        values |= given.model_dump(include=given.model_fields_set)
    if seeds is not None:
        values["seeds"] = read_table(seeds, Seed)
    values |= {name: value for name, value in options.items() if value is not None}
    return validate(ChainSettings, values, "the command line")
