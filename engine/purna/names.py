"""The standard columns of a census, and how headers and text values are compared."""

import re
import unicodedata
from typing import Literal

Kind = Literal["text", "number", "date"]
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
# Words by which the name of a status, or of a cause of leaving, is recognised.
SURVIVOR = re.compile("widow|surviv|spouse|orphan|benefici|dependa|janda|duda|yatim", re.I)
DEATH = re.compile("death|died|mortal|meninggal|kematian|wafat|tewas", re.I)


def column_name(header: str) -> str:
    """A header as purna knows it: `Birth Date`, `birth-date ` and `birth_date` are one name."""
    plain = unicodedata.normalize("NFKC", header).replace("\ufeff", "").replace("\u200b", "")
    return re.sub(r"[\s\-]+", "_", plain.strip().casefold())


def fold(text: str) -> str:
    """Text without regard to letter case, outer spaces or how accents are encoded."""
    return unicodedata.normalize("NFC", text.strip().casefold())
