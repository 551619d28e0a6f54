"""The standard columns of a census, and how headers and text values are compared."""

import os
import re
import unicodedata
from functools import lru_cache
from typing import Literal

Kind = Literal["text", "number", "date"]
KIND_NAMES: dict[Kind, str] = {"text": "text", "number": "a number", "date": "a date"}
STANDARD_COLUMNS: dict[str, Kind] = {
    "member_id": "text",
    "sex": "text",
    "status": "text",
    "birth_date": "date",
    "age": "number",
    "hire_date": "date",
    "service": "number",
    "salary": "number",
    "count": "number",
    "retirement_age": "number",
    "participation_date": "date",
    "participation": "number",
    "past_pay": "number",
}
# Words by which the status of a survivor is recognised.
# A status such as `retired_with_spouse` is the member's own, and says only who else is covered.
SURVIVOR = re.compile(
    "^(?!retired|(.*[^a-z])?(with|without|and|no|joint|dengan|tanpa)[^a-z])"
    ".*(widow|surviv|spouse|orphan|benefici|dependa|janda|duda|yatim)",
    re.I,
)


# Characters that cannot be seen, and dashes and apostrophes that a word processor has replaced.
_LOOK_ALIKES = str.maketrans(
    "‐‑‒–—−‘’ʼ", "------'''", "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff"
)


def tidy(text: str) -> str:
    """Text without invisible characters, and with single plain spaces between its words."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_LOOK_ALIKES).split())


def fold(text: str) -> str:
    """What two spellings of one code share: the one test of whether codes are the same.

    Case, Unicode form and odd spaces do not count, nor does the `.0` that a program puts after a
    whole number. Leading zeros do.
    """
    plain = tidy(unicodedata.normalize("NFKC", text).casefold())
    return whole[1] if (whole := re.fullmatch(r"(-?\d+)\.00?", plain)) else plain


def utf8_name(path: str) -> str:
    """A file's name with any bytes that are not UTF-8 written as escapes."""
    return os.fsencode(path).decode(errors="backslashreplace")


@lru_cache(maxsize=4096)
def column_name(header: str) -> str:
    """A header as purna knows it: `Birth Date`, `birth-date ` and `birth_date` are one name."""
    return re.sub(r"[ \-]+", "_", tidy(unicodedata.normalize("NFKC", header).casefold()))
