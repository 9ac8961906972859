"""Keyed hashes. Without a conversation's key, nobody can test a guess against its memory."""

from hashlib import blake2s

VALUE_BYTES = 12  # the store's script counts on it
WORD_BYTES = 5


class Hasher:
    def __init__(self, key: str) -> None:
        secret = bytes.fromhex(key)
        self.address = blake2s(key=secret, person=b"address", digest_size=16).hexdigest()
        self._values = blake2s(key=secret, person=b"value", digest_size=VALUE_BYTES)
        self._words = blake2s(key=secret, person=b"word", digest_size=WORD_BYTES)

    def value(self, name: str) -> bytes:
        return _digest(self._values, name)

    def word(self, word: str) -> bytes:
        return _digest(self._words, word)


def _digest(keyed: blake2s, text: str) -> bytes:
    keyed = keyed.copy()
    keyed.update(text.encode(errors="surrogatepass"))
    return keyed.digest()
