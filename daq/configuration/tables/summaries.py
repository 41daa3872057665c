"""Rows of totals, means and the like, which people add under a table's data."""

import functools
import re

import numpy as np

_WORDS = (
    r"(sub|grand)? ?totals?|sum|average|avg|mean|median|min(imum)?|max(imum)?|count|overall|variance"
    r"|st(andar)?d? ?dev(iation)?|std|sd"
    r"|summe|gesamt(summe|ergebnis)?|ergebnis|mittel(wert)?|durchschnitt|anzahl|somme|moyenne|totale|totaal"
    r"|gemiddelde|suma|soma|summa|promedio|m[eé]dia|razem|średnia|итого?|всего|сумма|среднее"
    r"|合计|合計|总计|總計|総計|小计|小計|平均[值値]?|합계|평균"
)
_IS, _HAS = re.compile(_WORDS), re.compile(rf"\b({_WORDS})\b")
NO_LABEL, HAS_WORD, IS_WORD = range(3)
_LEAST_ROWS = 3  # fewer add up by chance


@functools.lru_cache(1 << 12)
def label_kind(cell: str) -> int:
    """`Total:` is such a word, and `Total station` only has one."""
    words = re.sub(r"[\W_]+", " ", cell[:80].lower()).strip()
    return IS_WORD if _IS.fullmatch(words) else HAS_WORD if _HAS.search(words) else NO_LABEL


def find_summaries(numbers: np.ndarray, needed: list[int], labels: dict[int, int]) -> list[int]:
    """The rows of `numbers` [column, row] that summarise others. `labels` has the kinds of rows' labels.

    A row is one if its label says so, or hints so and the row lacks a `needed` number or adds up. With no
    label, or one in another language, only the last rows are tried, and must add up in every column.
    """
    count = numbers.shape[1]
    found: list[int] = []
    known = np.isfinite(numbers)
    last = range(max(count - 3, _LEAST_ROWS), count)
    totals, counts = np.zeros((2, 2, len(numbers)))  # of all the rows above, and of those since a summary
    done = 0
    for row in sorted({*labels, *last}):
        totals += np.where(known[:, done:row], numbers[:, done:row], 0).sum(axis=1)
        counts += known[:, done:row].sum(axis=1)
        kind, done = labels.get(row, NO_LABEL), row
        lacking = not known[needed, row].all()
        if (
            kind == IS_WORD
            or (kind and lacking)
            or _adds_up(numbers[:, row], totals, counts, kind or lacking)
        ):
            found.append(row)
            totals[1], counts[1], done = 0, 0, row + 1
    return found


def _adds_up(row: np.ndarray, totals: np.ndarray, counts: np.ndarray, hinted: int) -> bool:
    filled = np.isfinite(row)
    for total, count in zip(totals[:, filled], counts[:, filled], strict=True):
        telling = np.count_nonzero(total)
        if telling >= (1 if hinted else 2) and count.min() >= (2 if hinted else _LEAST_ROWS):
            # A sum is exact, but a mean is shown rounded. Readings at one place are all near their mean.
            if np.allclose(row[filled], total, rtol=1e-5):
                return True
            if hinted and np.allclose(row[filled], total / count, rtol=0.005):
                return True
    return False


def ends_with_mean(numbers: np.ndarray) -> bool:
    """Whether the last row is the mean of the others in every column, which data may also be by chance."""
    above = numbers[np.isfinite(numbers).all(axis=1)]
    if above.shape[1] <= _LEAST_ROWS:
        return False
    above, last = above[:, :-1], above[:, -1]
    spread = above.std(axis=1)
    return bool((spread > 0).sum() >= 2 and (abs(last - above.mean(axis=1)) <= 0.02 * spread + 1e-9).all())
