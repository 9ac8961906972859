"""Workers write a warning or a block to two streams. It is one verdict."""

from collections import OrderedDict

_MOST_WAITING = 50_000


class Doubles:
    """Pairs each entry of one stream with the same bytes in the other. Twice in one stream stays twice."""

    def __init__(self) -> None:
        # By the entry's hash: how many more times the flagged stream has had it than the other.
        self._surplus: OrderedDict[int, int] = OrderedDict()

    def is_copy(self, raw: bytes, *, flagged: bool) -> bool:
        key, step = hash(raw), 1 if flagged else -1
        surplus = self._surplus.pop(key, 0)
        if surplus + step:
            self._surplus[key] = surplus + step
            if len(self._surplus) > _MOST_WAITING:
                self._surplus.popitem(last=False)
        return surplus * step < 0
