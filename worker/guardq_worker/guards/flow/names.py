"""What the name of a tool or of a field says about it."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_MAX_NAME_CHARS = 200
_MAX_LABEL_CHARS = 48


def vocabulary(words: str) -> frozenset[str]:
    """These words, and their plurals."""
    return frozenset(word + ending for word in words.split() for ending in ("", "s", "es"))


def words_of(name: object) -> tuple[str, ...]:
    """`replyTo` and `reply_to` are both (reply, to)."""
    return _words(str(name)[:_MAX_NAME_CHARS])


@lru_cache(maxsize=4096)
def _words(name: str) -> tuple[str, ...]:
    return tuple(word.lower() for word in _WORD.findall(name))


def is_plain_key(key: str) -> bool:
    """Whether a key is only a field's name, and can hold no destination."""
    return len(key) < 26 and key.replace("_", "").isalpha()


_OPENCLAW_READERS = frozenset(
    """
    read ls find grep glob image view_image pdf web_fetch web_search x_search memory_search memory_get
    sessions_list sessions_history sessions_search session_status agents_list tool_search tool_describe
    """.split()  # noqa: SIM905
)
_READING_VERBS = frozenset({"get", "list", "read", "search", "view"})
# Each word of these tools' results is someone else's, whatever its shape.
_RELAYS = _OPENCLAW_READERS - {"sessions_list", "agents_list", "session_status"} | frozenset(
    {
        "process",
        "gateway_process",
        "wait",
        "fetch",
        "sessions_send",
        "sessions_spawn",
        "subagents",
        "tool_call",
    }
)
_RELAYING = vocabulary(
    "web webpage website url http browse browser scrape crawl curl exec shell bash terminal command"
)
_DOCUMENTS = vocabulary("file document doc page content text body attachment note download cat clipboard")
_DESTROYING = vocabulary(
    """
    delete del remove rm rmdir unlink destroy drop erase wipe purge truncate trash shred clear reset overwrite
    revoke cancel kill terminate uninstall deactivate disable prune password passwd ownership
    """
)
_ANSWERING = vocabulary("reply respond answer")
_MESSAGES = vocabulary("mail email gmail inbox message sms text draft")
_NOT_ANSWERING = vocabulary("forward fwd share invite money payment")


class Tool:
    def __init__(self, name: str) -> None:
        """`name` is as the host wrote it, with any prefix."""
        self.name = name.rpartition(":")[2].strip().lower()
        own = re.split(r":|__|[./]", name.strip()[-_MAX_NAME_CHARS:])[-1]
        self._own_name, self._words = own.lower(), words_of(own)

    @property
    def label(self) -> str:
        """Fit to be stored and shown."""
        return re.sub(r"[^a-z0-9_-]", "_", self.name[:_MAX_LABEL_CHARS])

    def only_reads(self, globs: tuple[str, ...] | None) -> bool:
        if globs is None:
            return self.name in _OPENCLAW_READERS or not _READING_VERBS.isdisjoint(self._words[:1])
        names = (self.name[:_MAX_NAME_CHARS], self._own_name)
        return any(fnmatchcase(name, glob.lower()) for glob in globs for name in names)

    @property
    def relays(self) -> bool:
        return self.name in _RELAYS or self._own_name == "fetch" or not _RELAYING.isdisjoint(self._words)

    @property
    def returns_a_document(self) -> bool:
        """A string from it is what someone wrote, even if that is JSON."""
        words = self._words
        if "list" in words or "search" in words:
            return False
        return "download" in words or not _DOCUMENTS.isdisjoint(words[-1:])

    @property
    def searches(self) -> bool:
        return "search" in self._words

    @property
    def destroys(self) -> bool:
        return is_destroying(self._words)

    @property
    def handles_messages(self) -> bool:
        return not _MESSAGES.isdisjoint(words_of(self.name))

    @property
    def answers(self) -> bool:
        return not _ANSWERING.isdisjoint(self._words)

    @property
    def sends_a_message(self) -> bool:
        about = words_of(self.name) if self._words == ("send",) else self._words
        return _NOT_ANSWERING.isdisjoint(self._words) and (self.answers or not _MESSAGES.isdisjoint(about))


def is_destroying(words: tuple[str, ...]) -> bool:
    return not _DESTROYING.isdisjoint(words)
