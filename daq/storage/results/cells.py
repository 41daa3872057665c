"""Numbers as the text of a CSV file. Compiled, because a replay writes thousands of rows a second."""

import numpy as np

from processing.compiled import kernel

WORD = -1  # in place of a column's decimals: its numbers pick words
_LARGEST = 1e18  # once scaled by its decimals; anything larger is no measurement
_MOST_BYTES = 22  # of a number's cell
_COMMA, _NEWLINE, _MINUS, _POINT, _ZERO = b",\n-.0"


class Words:
    """The texts that cells of one table may hold, each under a number."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}
        self.letters, self.starts = np.empty(0, np.uint8), np.zeros(1, np.int64)
        self.longest = 0

    def number(self, word: str) -> int:
        if word not in self._numbers:
            self._numbers[word] = len(self._numbers)
            self.letters = np.append(self.letters, np.frombuffer(word.encode(), np.uint8))
            self.starts = np.append(self.starts, len(self.letters))
            self.longest = max(self.longest, len(word.encode()))
        return self._numbers[word]


def text(values: np.ndarray, decimals: np.ndarray, words: Words) -> np.ndarray:
    """The bytes of a line for each row of `values`. A value that is not finite leaves its cell empty."""
    out = np.empty(values.size * max(_MOST_BYTES, words.longest + 1), np.uint8)
    return out[: _write(np.ascontiguousarray(values), decimals, words.letters, words.starts, out)]


@kernel
def _write(
    values: np.ndarray, decimals: np.ndarray, letters: np.ndarray, starts: np.ndarray, out: np.ndarray
) -> int:
    at = 0
    for row in range(values.shape[0]):
        for column in range(values.shape[1]):
            value, places = values[row, column], decimals[column]
            scaled = abs(value)
            for _ in range(places):
                scaled *= 10
            if places == WORD:
                for letter in range(starts[int(value)], starts[int(value) + 1]):
                    out[at] = letters[letter]
                    at += 1
            elif scaled < _LARGEST:
                whole = int(np.rint(scaled))
                if value < 0 and whole:
                    out[at] = _MINUS
                    at += 1
                digits, rest = 1, whole // 10
                while rest or digits <= places:
                    digits, rest = digits + 1, rest // 10
                at += digits + (places > 0)
                back = at
                for digit in range(digits):
                    if places and digit == places:
                        back -= 1
                        out[back] = _POINT
                    back -= 1
                    out[back], whole = _ZERO + whole % 10, whole // 10
            out[at] = _COMMA
            at += 1
        out[at - 1] = _NEWLINE
    return at
