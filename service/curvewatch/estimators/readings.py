"""Readings as parallel arrays."""

import hashlib
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Rows = slice | Flags | Ints
# Nested dicts (with text keys) and lists of None, bool, int, finite float, str and numpy arrays.
State = dict[str, Any]

# Far above any physical quantity, and low enough that sums of squares stay finite.
LARGEST_VALUE = 1e100

# Other inputs by name, one value for each reading. NaN is a missing value, and text is its code.
Others = Mapping[str, Floats]
NO_OTHERS: Others = MappingProxyType({})
MOST_OTHERS = 8


def text_code(text: str) -> float:
    """A number beyond LARGEST_VALUE that stands for a text, such as the name of a mode.

    Texts are only ever compared, so this lets every input be a column of floats. The hash is part
    of the stored format.
    """
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest()
    return 2.0**400 * (1 + int.from_bytes(digest))


def select_others(others: Others, which: Rows) -> Others:
    return {name: column[which] for name, column in others.items()} if others else NO_OTHERS


def join_others(parts: list[tuple[Others, int]]) -> Others:
    """End to end, given each part with its length. An input that a part lacks is missing there."""
    names = sorted({name for others, _ in parts for name in others})
    return {
        name: np.concatenate([o[name] if name in o else np.full(n, np.nan) for o, n in parts])
        for name in names
    }


class Readings(NamedTuple):
    """Readings in arrival order.

    `t` is in Unix seconds. `number` is how many readings the filter had taken with that one, so
    it starts at 1 and has gaps in a window that covers only part of x.
    """

    x: Floats
    y: Floats
    t: Floats
    number: Ints
    others: Others = NO_OTHERS

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int64))

    @property
    def size(self) -> int:
        return len(self.x)

    def other(self, name: str) -> Floats:
        return self.others[name] if name in self.others else np.full(self.size, np.nan)

    def select(self, which: Rows) -> "Readings":
        others = select_others(self.others, which)
        return Readings(self.x[which], self.y[which], self.t[which], self.number[which], others)

    def joined(self, later: "Readings") -> "Readings":
        others = NO_OTHERS
        if self.others or later.others:
            others = join_others([(self.others, self.size), (later.others, later.size)])
        return Readings(
            np.concatenate((self.x, later.x)),
            np.concatenate((self.y, later.y)),
            np.concatenate((self.t, later.t)),
            np.concatenate((self.number, later.number)),
            others,
        )

    def save(self) -> State:
        """`Readings(**state)` restores them."""
        present = {n: v for n, v in sorted(self.others.items()) if not np.isnan(v).all()}
        return self._asdict() | {"others": present}
