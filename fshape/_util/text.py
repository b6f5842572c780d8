"""Text that looks the same is the same."""

import re
import unicodedata

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")  # soft hyphen, and spaces and marks of no width


def plain_text(text: str) -> str:
    """With accents composed, one plain space between words, and nothing that cannot be seen."""
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())


def name_key(text: str) -> str:
    """Equal for names that differ only in case, or in what cannot be seen."""
    return plain_text(text).casefold()
