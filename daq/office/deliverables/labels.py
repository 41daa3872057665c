"""What each layer of a drive is called: its stated material, or else a letter."""

from collections.abc import Callable

import numpy as np

from processing.moisture.relations import Relation
from processing.profiles.identity import Labeller
from processing.profiles.profile import Layer
from processing.profiles.statistics import ratio

# A row's label is 3 n for layer n. With no bottom it is 3 (n + 1) + one of these, where n is the layer above,
# or -1. One that has a material takes an n of its own.
BOTTOMLESS, SUBGRADE = 1, 2
MAX_LABELS = 1 << 15
_MAIN_SHARE, _MAIN_LAYERS, _MAIN_SUBGRADES = 0.05, 5, 2
_MAX_PARTS = 64


class Labels:
    """Rows come with their `material`, a number in `materials`, which is 0 where none is stated."""

    def __init__(self, materials: list[str]) -> None:
        self._materials = materials
        self._labeller = Labeller()
        self._stated: dict[
            tuple[int, int, int], int
        ] = {}  # n by material, part, and parts or 0 with no bottom

    @property
    def too_many(self) -> bool:
        return 3 * self._labeller.count + 6 > MAX_LABELS

    def of_layers(self, rows: np.ndarray) -> np.ndarray:
        """The rows of one `scan` are those of one place, top first."""
        bounded, stated = np.isfinite(rows["depth_mm"] + rows["top_mm"]), rows["material"] > 0
        number = np.full(len(rows), -1)
        lettered, named = bounded & ~stated, bounded & stated
        number[lettered] = self._labeller.label(
            *(rows[name][lettered] for name in ("scan", "place", "top_mm", "depth_mm"))
        )
        # Where the radar sees an interface inside a material, as between two lifts, each part is a layer.
        material = rows["material"][named].astype(np.int64)
        key = rows["scan"][named].astype(np.int64) * len(self._materials) + material
        order = np.argsort(key, kind="stable")
        _, first, group, parts = np.unique(key[order], True, True, True)
        part, of = np.empty((2, len(key)), int)
        part[order], of[order] = np.arange(len(key)) - first[group], parts[group]
        number[named] = self._numbers(material, part, of)
        below = np.diff(rows["scan"], prepend=-1) == 0
        labels = np.where(bounded, 3 * number, 3 * np.where(below, np.roll(number, 1) + 1, 0) + BOTTOMLESS)
        labels[stated & ~bounded] = self.with_no_bottom(rows["material"][stated & ~bounded])
        return labels

    def with_no_bottom(self, material: np.ndarray) -> np.ndarray:
        return 3 * (self._numbers(material.astype(np.int64), 0 * material, 0 * material) + 1) + SUBGRADE

    def _numbers(self, material: np.ndarray, part: np.ndarray, parts: np.ndarray) -> np.ndarray:
        _, first, kind = np.unique((material * _MAX_PARTS + part) * _MAX_PARTS + parts, True, True)
        keys = [(int(material[row]), int(part[row]), int(parts[row])) for row in first]
        for key in keys:
            if key not in self._stated:
                self._stated[key] = self._labeller.new_label()
        return np.array([self._stated[key] for key in keys], int)[kind]

    def layers(
        self, labels: np.ndarray, cells: np.ndarray, relation_of: Callable[[str], Relation]
    ) -> tuple[tuple[Layer, ...], np.ndarray]:
        """The layers, the main ones first and top down, and the place among them of each label."""
        count = np.bincount(labels)
        middles_mm = cells["top_mm"] + np.nan_to_num(cells["thickness_mm"]) / 2
        middle_mm = ratio(np.bincount(labels, middles_mm), count)
        commonest = [label for label in np.argsort(-count, kind="stable").tolist() if count[label]]
        bounded, bottomless = ([one for one in commonest if (one % 3 == 0) == has] for has in (True, False))
        common = bounded[:_MAIN_LAYERS] + bottomless[:_MAIN_SUBGRADES]
        main = {label for label in common if count[label] >= _MAIN_SHARE * count.max()}
        order = sorted(commonest, key=lambda label: (label not in main, label % 3 > 0, middle_mm[label]))
        names, materials = self._names(order)
        layer_of = np.zeros(len(count), np.int16)
        layer_of[order] = range(len(order))
        layers = [
            Layer(names[label], label % 3 == 0, label in main, name, relation_of(name) if name else None)
            for label, name in ((label, materials.get(label, "")) for label in order)
        ]
        return tuple(layers), layer_of

    def _names(self, order: list[int]) -> tuple[dict[int, str], dict[int, str]]:
        """Each label's name, and the material of those that have one."""
        names, materials = {}, {}
        for (number, part, parts), n in self._stated.items():
            label = 3 * n if parts else 3 * (n + 1) + SUBGRADE
            names[label] = materials[label] = self._materials[number]
            if parts > 1:
                names[label] += f" ({part + 1} of {parts})"
            elif not parts and any(other == number and of for other, _, of in self._stated):
                names[label] += " (no bottom)"
        # Letters, so that nobody takes them for layers.csv's numbers.
        taken = set(names.values())
        letters = (name for name in map(_letters, range(MAX_LABELS)) if name not in taken)
        names |= {label: next(letters) for label in order if label % 3 == 0 and label not in names}
        bottomless = [label for label in order if label not in names]
        only_subgrade = sum(label % 3 == SUBGRADE for label in bottomless) == 1 and "Subgrade" not in taken
        for label in bottomless:
            under = f"under {names[label // 3 * 3 - 3]}" if label >= 3 else "at the surface"
            if label % 3 == SUBGRADE:
                names[label] = "Subgrade" if only_subgrade else f"Subgrade {under}"
            else:
                names[label] = f"Material {under}"
        return names, materials


def _letters(number: int) -> str:
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)
