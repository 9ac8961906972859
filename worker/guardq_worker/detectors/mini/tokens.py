"""How an encoder reads text: its tokenizer, its windows, and one logit from a window's many."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from tokenizers import Regex, Tokenizer, models, pre_tokenizers

from guardq_worker.detectors.mini.glossary import gloss, gloss_origins
from guardq_worker.detectors.mini.weights import Floats
from guardq_worker.detectors.special_tokens import literal, read_special_tokens_as_text

Place = tuple[int, int]  # a start and an end, in characters

WORD = re.compile(r"[^\W\d_]+")
WINDOW_TOKENS = 160
OVERLAP_TOKENS = 24
# A window is as suspect as its worst run of this many tokens. One odd word raises no alarm, and
# harmless text around an attack does not thin it out.
RUN_TOKENS = 8


class Vocabulary:
    """The English base's WordPiece tokenizer, with the glossary, or the multilingual base's Unigram one."""

    def __init__(self, path: Path) -> None:
        self._tokenizer = tokenizer = Tokenizer.from_file(str(path))
        tokenizer.no_truncation()
        tokenizer.no_padding()
        read_special_tokens_as_text(tokenizer)
        self._is_english = isinstance(tokenizer.model, models.WordPiece)
        if self._is_english:
            _split_unknown_characters(tokenizer)
        names = "[CLS] [SEP] [MASK] [UNK]" if self._is_english else "<s> </s> <mask> <unk>"
        self.open, self.close, self.mask, self.unknown = (
            tokenizer.token_to_id(name) or 0 for name in names.split()
        )

    def encode(self, text: str) -> list[int]:
        return self.encode_with_places(text)[0]

    def encode_with_places(self, text: str) -> tuple[list[int], list[Place]]:
        """The tokens, and where each stands in `text`."""
        readable = text.encode(errors="replace").decode()  # the tokenizer refuses lone surrogates
        if not self._is_english:
            readable = WORD.sub(_in_usual_case, readable)
        glossed = gloss(readable) if self._is_english else readable
        encoded = self._tokenizer.encode(glossed, add_special_tokens=False)
        if glossed == readable:
            return encoded.ids, encoded.offsets
        origins = gloss_origins(readable)
        return encoded.ids, [(origins[start][0], origins[end - 1][1]) for start, end in encoded.offsets]

    def enclose(self, window: Sequence[int]) -> list[int]:
        return [self.open, *window, self.close]


def _in_usual_case(word: re.Match[str]) -> str:
    """The multilingual base tells cases apart, and cannot read a word in capitals or in mixed case."""
    rest = word[0][1:]
    return word[0] if rest == rest.lower() else "".join(letter.lower()[0] for letter in word[0])


def _split_unknown_characters(tokenizer: Tokenizer) -> None:
    """WordPiece reads a whole word as [UNK] if it is very long or holds one unknown character.

    So an emoji stuck to each word would blind the model. Such words are taken apart first.
    """
    pieces = sorted(tokenizer.get_vocab())
    known = literal("".join(piece[2] for piece in pieces if len(piece) == 3 and piece.startswith("##")))
    tokenizer.pre_tokenizer = pre_tokenizers.Sequence(
        [
            pre_tokenizers.BertPreTokenizer(),
            pre_tokenizers.Split(Regex(f"[^{known}]+|[{known}]{{1,100}}"), "isolated"),
        ]
    )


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
