"""What the road is made of, by stretch and depth, as the engineer states it."""

import math
import re
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from processing.moisture.relations import NAMED, Relation
from processing.moisture.settings import MoistureSettings, by_name

MAX_COURSES = 5000
MAX_STACKED = 30  # at one spot
MAX_LETTERS = 80
JOIN = " + "  # between the materials of a layer that holds several
UNSTATED = "unstated"  # in such a name, what lies below the deepest course

# A name says that a material is bound if it has a word of the first kind, or one of the third and none
# of the second: crushed concrete is a gravel.
_TREATED = re.compile(r"\b(bound|treated|stabili[sz]ed|cemented|foamed)\b")
_LOOSE = re.compile(r"\b(crushed|recycled|reclaimed|unbound|granular|planings|millings|rubble)\b")
_BOUND = re.compile(
    r"as(ph|f)alt|bitum|concrete|b[eé]ton|enrob[eé]|hormig[oó]n|tarmac"
    r"|\b((chip|spray)?seal|cement|surfacing|wearing|binder|(ac|sma|hma|hra|dbm|eme|pcc|crcp|ctb|cbgm)\d*)\b"
)


def plain_name(name: str) -> str:
    """With nothing that would need quotes in a table, or that reads as two materials."""
    return " ".join(re.sub(r'[,;"\x00-\x1f\x7f]', " ", name).split()).replace(JOIN, "+")


def sounds_bound(name: str) -> bool:
    words = name.casefold().replace("_", " ")
    return bool(_TREATED.search(words) or (_BOUND.search(words) and not _LOOSE.search(words)))


class _Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Course(_Settings):
    """One material, from the course above it down to `depth_mm`. An end that is not given is open."""

    material: str = Field(min_length=1, max_length=MAX_LETTERS)
    depth_mm: float | None = Field(None, ge=1, le=5000)  # none for the subgrade
    from_m: float | None = Field(None, ge=-1e9, le=1e9)
    to_m: float | None = Field(None, ge=-1e9, le=1e9)
    left_m: float | None = Field(None, ge=-50, le=50)  # as lateral_m
    right_m: float | None = Field(None, ge=-50, le=50)

    @field_validator("material", mode="before")
    @classmethod
    def _plain(cls, name: Any) -> Any:
        return plain_name(name) if isinstance(name, str) else name

    @model_validator(mode="after")
    def _covers_some_road(self) -> Self:
        from_m, to_m, left_m, right_m = self.extent_m
        if from_m == to_m:
            raise ValueError("from_m and to_m are the same; give the two ends of the stretch")
        if left_m >= right_m:
            raise ValueError("left_m must be below right_m; left of the array's centre is negative")
        return self

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """Least and greatest chainage, then left and right."""
        from_m, left_m = (-math.inf if end is None else end for end in (self.from_m, self.left_m))
        to_m, right_m = (math.inf if end is None else end for end in (self.to_m, self.right_m))
        return min(from_m, to_m), max(from_m, to_m), left_m, right_m


def overlapping(extents_m: np.ndarray, extent_m: np.ndarray) -> np.ndarray:
    """Which of [course, extent] share some road with this one."""
    crossing = (extents_m[:, ::2] < extent_m[1::2]) & (extents_m[:, 1::2] > extent_m[::2])
    return crossing[:, 0] & crossing[:, 1]


class Construction(_Settings):
    """At any spot, the road is the courses that cover it, in order of depth."""

    courses: tuple[Course, ...] = Field((), max_length=MAX_COURSES)
    relations: dict[str, Relation] = {}  # by material

    @field_validator("relations", mode="before")
    @classmethod
    def _by_name(cls, relations: Any) -> Any:
        if not isinstance(relations, dict):
            return relations
        return {plain_name(str(name)): by_name(relation) for name, relation in relations.items()}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if unknown := self.relations.keys() - set(self.materials):
            raise ValueError(f"no course is of {min(unknown)!r}; spell it as the courses do")
        extents_m = np.array([course.extent_m for course in self.courses])
        depths_mm = np.array([course.depth_mm or 0 for course in self.courses])
        materials = np.unique([course.material for course in self.courses], return_inverse=True)[1]
        for n, course in enumerate(self.courses):
            # The most that are stacked anywhere are so at the start of one of them.
            starting = (extents_m[:, 0] <= extents_m[n, 0]) & overlapping(extents_m, extents_m[n])
            if starting.sum() > MAX_STACKED and len(np.unique(depths_mm[starting])) > MAX_STACKED:
                raise ValueError(f"over {MAX_STACKED} courses lie on each other; check their from_m and to_m")
            rivals = np.flatnonzero((depths_mm[:n] == depths_mm[n]) & (materials[:n] != materials[n]))
            for other in rivals[overlapping(extents_m[rivals], extents_m[n])][:1]:
                claim = f"end at {course.depth_mm:g} mm" if course.depth_mm else "have no depth"
                from_m = max(extents_m[n, 0], extents_m[other, 0])
                raise ValueError(
                    f"{self.courses[other].material} and {course.material} both {claim}"
                    f"{f' from {from_m:.10g} m' * math.isfinite(from_m)}; mend a depth or a stretch"
                )
        return self

    @property
    def materials(self) -> list[str]:
        return list(dict.fromkeys(course.material for course in self.courses))

    def covers(self, from_m: float, to_m: float) -> bool:
        return any(one.extent_m[0] <= to_m and one.extent_m[1] >= from_m for one in self.courses)

    def relation(self, name: str, moisture: MoistureSettings) -> Relation:
        """A layer of several materials takes the top one's, unless any of them gives no moisture."""
        if JOIN in name:
            relations = [self.relation(part, moisture) for part in name.split(JOIN)]
            return relations[0] if all(one.gives_moisture for one in relations) else NAMED["none"]
        if name in self.relations:
            return self.relations[name]
        if sounds_bound(name):
            return NAMED["none"]
        is_subgrade = any(one.material == name and one.depth_mm is None for one in self.courses)
        return moisture.subgrade if is_subgrade else moisture.default
