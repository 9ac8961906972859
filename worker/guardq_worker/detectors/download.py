"""One file from the hub, over plain HTTPS, with bounded retries.

The hub client's own download prefers Xet, which fails or stalls behind many proxies and has no fallback,
and it sleeps for as long as any answer tells it to. The hub serves every file without Xet too.
"""

import logging
import random
import re
import time
from collections.abc import Callable, Mapping
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import BinaryIO, TypeVar

log = logging.getLogger(__name__)

ATTEMPTS = 5
FIRST_PAUSE_SECONDS = 1.0
MOST_PAUSE_SECONDS = 300.0  # in all; the hub counts requests over five minutes
_SILENCE_SECONDS = 60.0
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)

Result = TypeVar("Result")


class BrokeOff(Exception):
    pass


def with_retries(attempt: Callable[[], Result]) -> Result:
    """Tries again while the hub is busy or failing, or a download breaks off."""
    from huggingface_hub.errors import HfHubHTTPError

    paused = 0.0
    for done in range(ATTEMPTS - 1):
        try:
            return attempt()
        except (HfHubHTTPError, BrokeOff) as error:
            pause, cause = FIRST_PAUSE_SECONDS * 2**done * random.uniform(0.5, 1), "The download broke off"
            if isinstance(error, HfHubHTTPError):
                if (status := error.response.status_code) not in _PASSING_STATUSES:
                    raise
                pause = max(pause, asked_pause(error.response.headers))
                cause = f"The hub answered HTTP {status}"
            paused += pause
            if paused > MOST_PAUSE_SECONDS:
                raise
        log.warning("%s; trying again in %.0f s", cause, pause)
        time.sleep(pause)
    return attempt()


def asked_pause(headers: Mapping[str, str]) -> float:
    """The seconds in `Retry-After`, or else in the hub's `RateLimit` once no requests remain."""
    asked = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", asked):
        return float(asked)
    try:
        return max(parsedate_to_datetime(asked).timestamp() - time.time(), 0)
    except (ValueError, OverflowError):
        reset = re.search(r"\br=0; ?t=([0-9]+)", headers.get("RateLimit", ""))
        return float(reset[1]) if reset else 0


def download(url: str, path: Path, size: int | None) -> None:
    """`path` appears whole or not at all. Only one process may download it at a time."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f"{path.name}.incomplete")
    try:
        with draft.open("wb") as file:
            with_retries(lambda: _append_rest(url, file, size))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _append_rest(url: str, file: BinaryIO, size: int | None) -> None:
    from huggingface_hub import get_session
    from huggingface_hub.utils import build_hf_headers, hf_raise_for_status  # type: ignore[attr-defined]

    headers = build_hf_headers() | {"Accept-Encoding": "identity"}
    if file.tell():
        headers["Range"] = f"bytes={file.tell()}-"
    # A redirect to another host drops the token.
    with get_session().stream(
        "GET", url, headers=headers, follow_redirects=True, timeout=_SILENCE_SECONDS
    ) as response:
        hf_raise_for_status(response)
        if response.status_code != 206:
            file.seek(0)
            file.truncate()
        try:
            file.writelines(response.iter_bytes())
        except OSError:  # from the disk
            raise
        except Exception as error:  # the client's transports share no base class
            raise BrokeOff from error
    if size is not None and file.tell() != size:
        raise BrokeOff
