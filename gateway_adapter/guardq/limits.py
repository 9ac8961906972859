"""How much input a guard takes. Anything more is blocked, never cut."""

MAX_TEXT_CHARS = 1_000_000
MAX_PAGE_BYTES = 5_000_000
MAX_REDIRECTS = 5
MAX_DEPTH = 64
# A hook payload repeats its text and a page has markup, so the whole may exceed MAX_TEXT_CHARS.
MAX_PAYLOAD_CHARS = 6_000_000
MAX_VALUES = 200_000  # the items of all its lists and objects

TEXT_TOO_LONG = f"The text is longer than {MAX_TEXT_CHARS:,} characters."
PAGE_TOO_LARGE = f"The page is larger than {MAX_PAGE_BYTES // 1_000_000} MB."
TOO_DEEP = f"The JSON is nested more than {MAX_DEPTH} deep."
TOO_MANY_VALUES = f"The payload holds more than {MAX_VALUES:,} values."
PAYLOAD_TOO_LARGE = f"The payload holds more than {MAX_PAYLOAD_CHARS:,} characters."


def limit_exceeded(payload: object) -> str | None:
    """A sentence that names the limit which this payload breaks, if any."""
    page = payload.get("html") if isinstance(payload, dict) else None
    if isinstance(page, str) and len(page) > MAX_PAGE_BYTES:
        return PAGE_TOO_LARGE
    total = values = 0
    level = [payload]
    for _ in range(MAX_DEPTH + 1):
        below: list[object] = []
        nested = False
        for value in level:
            if isinstance(value, str):
                if len(value) > MAX_TEXT_CHARS and value is not page:
                    return TEXT_TOO_LONG
                total += len(value)
            elif isinstance(value, dict | list | tuple):
                nested = True
                values += len(value)
                if values > MAX_VALUES:
                    return TOO_MANY_VALUES
                below += [*value, *value.values()] if isinstance(value, dict) else value
                total += len(value)
            if total > MAX_PAYLOAD_CHARS:
                return PAYLOAD_TOO_LARGE
        if not nested:
            return None
        level = below
    return TOO_DEEP
