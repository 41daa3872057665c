"""Which moisture relation each layer takes."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from processing.moisture.relations import MULLER, NAMED, Relation


def by_name(relation: Any) -> Any:
    """A published relation in place of its name. Anything else is left for `Relation` to check."""
    if isinstance(relation, dict) and "relation" in relation:  # another, with some keys changed
        base = by_name(relation["relation"])
        if isinstance(base, Relation):
            return base.model_dump() | {key: item for key, item in relation.items() if key != "relation"}
    if not isinstance(relation, str):
        return relation
    if relation.lower() not in NAMED:
        raise ValueError(f"no relation is called {relation!r}; choose from {', '.join(NAMED)}")
    return NAMED[relation.lower()]


class MoistureSettings(BaseModel):
    """Which relation each layer takes: a published one by name, or one's own."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    default: Relation = MULLER
    layers: dict[int, Relation] = {}  # by layer number, 1 at the top
    subgrade: Relation = NAMED["topp"]

    @field_validator("default", "subgrade", mode="before")
    @classmethod
    def _by_name(cls, relation: Any) -> Any:
        return by_name(relation)

    @field_validator("layers", mode="before")
    @classmethod
    def _each_by_name(cls, layers: Any) -> Any:
        if not isinstance(layers, dict):
            return layers
        return {layer: by_name(relation) for layer, relation in layers.items()}

    @model_validator(mode="after")
    def _numbered_from_one(self) -> Self:
        if any(layer < 1 for layer in self.layers):
            raise ValueError("layers are numbered from 1 at the top")
        return self
