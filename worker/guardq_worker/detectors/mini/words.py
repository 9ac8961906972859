"""A base's table of word vectors, read a row at a time from the hub's own file.

The multilingual table is 384 MB. Read this way it stays in the page cache, which workers share, and out
of each one's memory whatever words it meets.
"""

import json
import os
import weakref
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from guardq_worker.detectors.mini.weights import WIDTH, WORDS_TENSOR, Floats

_ROW_BYTES = 4 * WIDTH


class WordVectors:
    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDONLY)
        weakref.finalize(self, os.close, self._file)
        header_bytes = int.from_bytes(os.pread(self._file, 8, 0), "little")
        header = json.loads(os.pread(self._file, header_bytes, 8))
        self._start = 8 + header_bytes + header[WORDS_TENSOR]["data_offsets"][0]

    def of(self, tokens: Iterable[int]) -> Floats:
        rows = [os.pread(self._file, _ROW_BYTES, self._start + token * _ROW_BYTES) for token in tokens]
        return np.frombuffer(bytearray().join(rows), "<f4").reshape(len(rows), WIDTH)
