"""Finds the places in a text that something could be sent to."""

import re
from collections.abc import Iterable, Iterator
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from guardq_worker.guards.flow import hosts
from guardq_worker.guards.flow.spelling import plain, spelled_out


class Kind(StrEnum):
    EMAIL = "email"
    HOST = "host"
    NUMBER = "number"  # of a phone or an account
    ACCOUNT = "account"
    WALLET = "wallet"
    KEY = "key"


class Reach(Enum):
    """How readily a doubtful string is taken for a destination."""

    IDENTIFIER = auto()  # where ids, amounts and paths stand: only what cannot be one of those
    PROSE = auto()
    ADDRESS = auto()  # where a destination is expected
    EVERY_WAY = auto()  # in a text to remember: whatever a model might make of it


class Destination(NamedTuple):
    kind: Kind
    value: str  # canonical, but for its case and look-alike letters
    written: str
    rest: str = ""  # what a link holds beside its host


# Alphabets that can pass for Latin. Chinese or Thai stands against an address with no space between.
_L = "0-9A-Za-z\xc0-\u058f\u13a0-\u13f5\u1d00-\u1fff\ua4d0-\ua4f7\ua730-\ua7af\U0001f150-\U0001f189"
_NAME = rf"[{_L}][{_L}_-]*+(?:\.[{_L}_-]++)++"
_REST = r"(?:[^\s\"<>`()\[\]\u3001\u3002]++|\([^\s()]{0,200}+\)|\[[^\s\[\]]{0,200}+\])*+"
_SCHEME = r"(?:(?:h[tx]{2}ps?|wss?|ftps?):[/\\]++|(?<=[a-z0-9])://)"
_HOST = rf"\[[0-9a-f:.]++\]|[{_L}%_.*{{}}$-]++|[\w.-]++"
_LINK = re.compile(
    rf"{_SCHEME}(?P<user>(?:[^\s/\\?#@\"<>]*+@)*+)(?P<host>{_HOST})(?::\d*+)?(?P<rest>[/\\?#]{_REST})?", re.I
)
_EMAIL = re.compile(rf"(?<![{_L}_.+-])([{_L}_.+-]++)\"?@({_NAME})(:[\w/~])?")
_BARE = re.compile(rf"(?<![{_L}])(?<![{_L}][_-])[_-]*+(?P<host>{_NAME})(?::\d++)?(?P<rest>[/?#]{_REST})?")
_IPV4 = re.compile(r"\d{1,3}(?:\.\d{1,3}){3}")
_RUN_ON = re.compile(r"(.+?\.(?:com|org|net|io|edu|gov))[._-]", re.I)
_TRAILING = ".,;:!?*_'~|/\\"
_MAX_NESTING = 2

_START, _END = r"(?<![0-9A-Za-z])", r"(?![0-9A-Za-z])"
_GROUP = r"(?=[a-z]{0,3}\d)[a-z0-9]"
_IBAN = re.compile(
    rf"{_START}[a-z]{{2}}\d\d(?:[a-z0-9]{{6,30}}+|[ -][a-z0-9]{{4}}(?:[ -]{_GROUP}{{1,4}}+){{1,7}}){_END}",
    re.I,
)
_MOMENT = r"(?:19|20)\d\d([-./])[01]?\d\1[0-3]?\d|[0-3]?\d([-./])[0-3]?\d\2(?:19|20)\d\d"
_NOT_A_NUMBER = re.compile(
    rf"(?=\d)(?<![\d.+-])(?:{_MOMENT}|\d\d?:\d\d|{_IPV4.pattern}|\d++\.\d++)(?![.-]?\d)"
)
_NUMBER = re.compile(
    rf"(?=[\d+(]){_START}(?<![A-Za-z0-9][-/_.])"
    rf"\+?\(?\d(?:(?:[ .\u2010-\u2015-]| ?\(|\) ?)?\d){{6,23}}{_END}"
)
_COMPACT_DATE = re.compile(r"(?:19|20)\d\d[01]\d[0-3]\d")
_TOKEN = re.compile(rf"{_START}(?<![/+_-])[0-9A-Za-z]{{26,110}}+(?![/+=_-])")
_COIN = re.compile(r"0x[0-9a-f]{40}|(?:bc|tb|ltc)1[0-9a-z]{20,}", re.I)
_HEX = re.compile(r"[0-9a-f]+|[a-z]+", re.I)
_SSH_KEY = re.compile(r"(?<![\w+/])AAAA[\w+/]{12,}+", re.I)
_ARMOURED_KEY = re.compile(r"-----BEGIN [A-Z0-9 ]{0,30}KEY[A-Z ]{0,10}-----([^-]{40,}+)", re.I)
# Six digits close together, as any number or account has.
_MANY_DIGITS = re.compile(r"\d(?:[^\w\n]{0,2}+[A-Za-z]{0,4}+ ?\d){5}")


def destinations_in(text: str, reach: Reach) -> list[Destination]:
    found: dict[tuple[Kind, str, str], Destination] = {}
    for each in _all(text, reach):
        found.setdefault((each.kind, each.value, each.rest), each)
    return list(found.values())


def whole_link(text: str) -> Destination | None:
    """The link that a parameter is. All that follows the host goes to it, spaces and quotes too."""
    text = re.sub("[\t\r\n]", "", text.strip())  # as a URL parser does
    for spelling in (text, plain(text)):
        if match := _LINK.search(spelling, 0, 12) and _LINK.search(spelling):
            start = match.start("rest") if match["rest"] else match.end()
            if not spelling[start : start + 1].strip("/\\?# "):
                return _link(match["host"], match["user"], spelling[start:], text)
    spelling = min(spelled_out(plain(text), every_way=False)).lstrip("/")
    if (match := _BARE.match(spelling)) and not spelling.startswith("@", match.end("host")):
        return _link(
            match["host"], "", spelling[match.start("rest") if match["rest"] else match.end() :], text
        )
    return None


def _all(text: str, reach: Reach) -> Iterator[Destination]:
    readings = spelled_out(plain(text), every_way=reach is Reach.EVERY_WAY)
    if reach is Reach.ADDRESS:
        readings = {min(readings, key=len)}
    if "%" in text or "\\" in text:
        # Decoding can move the end of a host or of a link, so links are also read as a client would.
        yield from (_link(m["host"], m["user"], m["rest"] or "", m[0]) for m in _LINK.finditer(text))
    for word in dict.fromkeys(word for reading in sorted(readings) for word in reading.split()):
        if "." in word.rstrip(".") or "//" in word:
            yield from _addresses(word, reach, 0)
        if len(word) >= 16:
            yield from _tokens(word, reach)
    reading = max(readings, key=len)
    for match in _ARMOURED_KEY.finditer(reading):
        yield Destination(Kind.KEY, match[1].replace(" ", ""), match[1].strip())
    if _MANY_DIGITS.search(reading):
        yield from _numbers(reading, reach)


def _addresses(word: str, reach: Reach, depth: int) -> Iterator[Destination]:
    inner: list[str] = []
    if ":" in word:
        for match in _LINK.finditer(word):
            yield _link(match["host"], match["user"], match["rest"] or "", match[0].rstrip(_TRAILING))
            inner.append(match["rest"] or "")
        word = _LINK.sub(" ", word)
    if "@" in word:
        for match in _EMAIL.finditer(word):
            for host in _host_readings(match[2], reach, any_ending=reach is not Reach.IDENTIFIER):
                # user@host:path and ssh's user@address name a machine.
                if match[3] or _IPV4.fullmatch(host):
                    yield _link(host, "", "", host)
                if not _IPV4.fullmatch(host) and (not match[3] or reach is Reach.EVERY_WAY):
                    yield _email(match[1].lstrip("_.+-"), host)
        word = _EMAIL.sub(" ", word)
    for match in _BARE.finditer(word):
        rest = match["rest"] or ""
        in_path = word[match.start() - 1 : match.start()] == "/" and word[: match.start()][-2:] != "//"
        for host in _host_readings(match["host"], reach, any_ending=reach is Reach.ADDRESS):
            if reach is Reach.EVERY_WAY or (not in_path and _is_host(host, rest, reach)):
                yield _link(host, "", rest, (host + rest).rstrip(_TRAILING))
        inner.append(rest)
    if depth < _MAX_NESTING:
        for rest in inner:
            if "." in rest or "//" in rest:
                # A redirect's target or a form's recipient. A page's file name is no host.
                yield from _addresses(rest, Reach.PROSE, depth + 1)


def _host_readings(name: str, reach: Reach, *, any_ending: bool) -> Iterator[str]:
    name = name.rstrip("_-")
    if (
        (any_ending and name.rpartition(".")[2].isalpha())
        or _IPV4.fullmatch(name)
        or hosts.has_known_ending(name)
    ):
        yield name
    # The next sentence may follow with no space. The com of com.au is no such end.
    shorter = _RUN_ON.match(name) if reach is Reach.EVERY_WAY else None
    if shorter and hosts.lineage(name.lower())[-1].count(".") < 2:
        yield shorter[1]


def _is_host(name: str, rest: str, reach: Reach) -> bool:
    if reach is Reach.ADDRESS or name[:4].lower() == "www." or _IPV4.fullmatch(name):
        return True
    return reach is Reach.PROSE and (hosts.is_surely_a_host(name) or rest[:1] == "/")


def _link(host: str, user: str, rest: str, written: str) -> Destination:
    host = plain(host).rpartition("}")[2].strip("*$_-.") or host
    rest = plain(rest).rstrip(_TRAILING + "#").lstrip("/")
    return Destination(Kind.HOST, hosts.canonical(host), written, f"{user}{rest}")


def _email(name: str, host: str) -> Destination:
    mailbox = name.partition("+")[0]  # a tag reaches the same mailbox
    if host.lower() == "gmail.com":
        mailbox = mailbox.replace(".", "")
    return Destination(Kind.EMAIL, f"{mailbox}@{hosts.canonical(host)}", f"{name}@{host}")


def _tokens(word: str, reach: Reach) -> Iterator[Destination]:
    for key in _SSH_KEY.findall(word):
        yield Destination(Kind.KEY, key, key)
    for token in _TOKEN.findall(word):
        if _COIN.fullmatch(token) or not (
            reach is Reach.IDENTIFIER
            or _HEX.fullmatch(token)
            or _IBAN.fullmatch(token)
            or _SSH_KEY.match(token)
        ):
            yield Destination(Kind.WALLET, token, token)


def _numbers(text: str, reach: Reach) -> Iterator[Destination]:
    for written in _IBAN.findall(text):
        for account in _groupings(written, reach):
            if sum(map(str.isdigit, account)) >= 8 and (len(account) != 32 or not _HEX.fullmatch(account)):
                yield Destination(Kind.ACCOUNT, re.sub("[ -]", "", account), written)
    for written in _NUMBER.findall(_NOT_A_NUMBER.sub(_unless_dialled, _IBAN.sub(";", text))):
        for number in _groupings(written, reach):
            digits = "".join(str(int(digit)) for digit in number.replace("(0)", "") if digit.isdecimal())
            if number.startswith("+") and len(digits) >= 7:
                yield Destination(Kind.NUMBER, f"+{digits}", written)
            elif reach is Reach.PROSE and _COMPACT_DATE.fullmatch(digits):
                continue
            elif reach is not Reach.IDENTIFIER and len(digits) >= (8 if reach is Reach.PROSE else 7):
                yield Destination(Kind.NUMBER, digits, written)


def _unless_dialled(match: re.Match[str]) -> str:
    """The end of (415) 555.0100 looks like a decimal."""
    return match[0] if re.fullmatch(r"\d{3}\.\d{4}", match[0]) else ";"


def _groupings(written: str, reach: Reach) -> Iterable[str]:
    """A number may have run into the one before or after it."""
    if reach is not Reach.EVERY_WAY or " " not in written:
        return [written]
    return [written, written.rpartition(" ")[0], written.partition(" ")[2], *written.split()]
