"""Picture and audio data in a message, which a model is not shown as text."""

import binascii
import re
from collections.abc import Mapping

_KINDS = ("image", "image_url", "input_image", "audio", "input_audio", "video")
_TYPE_KEYS = ("mimeType", "mime_type", "media_type", "mediaType")
_MEDIA_TYPES = ("image/", "audio/", "video/")
# The fields that hold a block's data, or an object that does.
DATA_KEYS = frozenset({"data", "blob", "url", "source", *_KINDS})

_BASE64 = re.compile(
    r"(?:data:(?:image|audio|video)/[a-z0-9.+-]{1,16};base64,)?([A-Za-z0-9+/]{16})[A-Za-z0-9+/\r\n]*+={0,2}"
)
_SIGNATURE = re.compile(
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|RIFF|BM....\0\0|II\*\0|MM\0\*|\0\0..ftyp"  # pictures, WAV and MP4
    rb"|ID3[\x02-\x04]|\xff[\xe0-\xfb]|OggS\0|fLaC|FORM|#!AMR|\x1a\x45\xdf\xa3",
    re.DOTALL,
)


def claims_media(block: Mapping[str, object]) -> bool:
    media_types = (block.get(key) for key in _TYPE_KEYS)
    return block.get("type") in _KINDS or any(
        isinstance(media_type, str) and media_type.startswith(_MEDIA_TYPES) for media_type in media_types
    )


def is_media_data(text: str) -> bool:
    """Whether it is all base64, of bytes that begin as a picture or a recording does."""
    match = _BASE64.fullmatch(text)
    return bool(match and _SIGNATURE.match(binascii.a2b_base64(match[1])))
