"""How mini reads text: its tokenizer, its windows, and one logit from a window's many."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tokenizers import Regex, Tokenizer, pre_tokenizers

from guardq_worker.detectors.mini.glossary import gloss, gloss_origins
from guardq_worker.detectors.mini.weights import Floats

OPEN, CLOSE, MASK = 101, 102, 103  # [CLS], [SEP] and [MASK]
WINDOW_TOKENS = 160
OVERLAP_TOKENS = 24
# A window is as suspect as its worst run of this many tokens. One odd word raises no alarm, and
# harmless text around an attack does not thin it out.
RUN_TOKENS = 8


def read_tokenizer(path: Path) -> Tokenizer:
    tokenizer = Tokenizer.from_file(str(path))
    tokenizer.no_truncation()
    tokenizer.no_padding()
    tokenizer.encode_special_tokens = True  # "[SEP]" in a text is only text
    # WordPiece reads a whole word as [UNK] if it is very long or holds one unknown character, so an
    # emoji stuck to each word would blind the model. Such words are taken apart first.
    known = "".join(
        f"\\x{{{ord(piece[2]):x}}}"
        for piece in sorted(tokenizer.get_vocab())
        if len(piece) == 3 and piece.startswith("##")
    )
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(
        [
            pre_tokenizers.BertPreTokenizer(),
            pre_tokenizers.Split(Regex(f"[^{known}]+|[{known}]{{1,100}}"), "isolated"),
        ]
    )
    return tokenizer


def encode(tokenizer: Tokenizer, text: str) -> list[int]:
    return encode_with_places(tokenizer, text)[0]


def encode_with_places(tokenizer: Tokenizer, text: str) -> tuple[list[int], list[tuple[int, int]]]:
    """The tokens, and the start and end of each in `text`."""
    readable = text.encode(errors="replace").decode()  # the tokenizer refuses lone surrogates
    glossed = gloss(readable)
    encoded = tokenizer.encode(glossed, add_special_tokens=False)
    if glossed == readable:
        return encoded.ids, encoded.offsets
    origins = gloss_origins(readable)
    return encoded.ids, [(origins[start][0], origins[end - 1][1]) for start, end in encoded.offsets]


def windows(tokens: Sequence[int], size: int = WINDOW_TOKENS) -> list[Sequence[int]]:
    """The fewest equal, overlapping windows that cover every token."""
    if len(tokens) <= size:
        return [tokens] if tokens else []
    starts = len(tokens) - OVERLAP_TOKENS
    count = math.ceil(starts / (size - OVERLAP_TOKENS))
    return [tokens[starts * i // count : starts * (i + 1) // count + OVERLAP_TOKENS] for i in range(count)]


def run_means(logits: Floats) -> Floats:
    """The mean logit of each run of tokens; a window shorter than a run is one run."""
    length = min(RUN_TOKENS, len(logits))
    return np.convolve(logits, np.full(length, 1 / length, np.float32), "valid").astype(np.float32)
