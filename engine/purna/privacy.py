"""Messages and totals without personal data, for logs and reports that travel."""

import re
from collections.abc import Collection, Mapping

MASK = "[...]"

# Text in quotes, which may hold apostrophes of its own. It ends at a quote that is followed by
# more of the sentence. Double quotes after `= ` are those of a setting that the message advises.
_QUOTED = re.compile(
    r"""(?<!\w)(?:(')|(?<!= )(?!"[a-z]+_[\w.]+")(?<![.\]'])("))"""
    r"""(?:\\.|.)*?(?:(?(1)'|")(?=[,.:;)\]?"]|\s+[a-z(]|\s*$)|\Z)""",
    re.DOTALL | re.MULTILINE,
)
_NUMBER = r"\d(?:[\d,]*\d)?"
# Figures that say where or how many, rates, and names of files. They are nobody's date or amount.
_IMPERSONAL = re.compile(
    rf"""\b(?:rows?|lines?|part|path|scenario|--allow-rejects)\ {_NUMBER}\b(?![-/.]\d)
    | --allow-rejects\ \d+
    | (?<![\w.,/-]){_NUMBER}(?:\ of\ {_NUMBER})?\ (?:row|line|member|doubt|warning|file|cause)s?\b
    | (?<![\w.,/-])[-+]?(?:\d[\d,.]*%|0\.\d+)
    | [^\s,()]*\.(?:csv|tsv|txt|gz|parquet|xls[xmb]?|ods|toml|xml|json)\b""",
    re.VERBOSE | re.IGNORECASE,
)
_FIGURE = r"(?<![\w\[])\d(?:[\w,./:+-]*\w)?(?:\ [A-Z][a-z]{2,}\ \d+)?"
_IMPERSONAL_OR_FIGURE = re.compile(f"((?i:{_IMPERSONAL.pattern}))|{_FIGURE}", re.VERBOSE)


def without_cells(message: str) -> str:
    """The message with whatever it quotes masked, since that may be a cell of a census."""
    return _QUOTED.sub(MASK, message)


def without_personal_data(message: str) -> str:
    """The message with its quotations masked, and every figure that could be a date or an amount.

    Whatever is not known to be harmless goes, so a new message needs only to quote its text cells.
    """
    return _IMPERSONAL_OR_FIGURE.sub(lambda found: found[1] or MASK, without_cells(message))


def impersonal_totals(
    totals: Mapping[str, float], of_groups: Collection[Mapping[str, float]]
) -> dict[str, float]:
    """The totals but for those that are one person's own, as `pay` is where one member is active.

    `of_groups` has the same figures for each status, with its `count`.
    """

    def is_personal(name: str) -> bool:
        people = sum(group["count"] for group in of_groups if group[name])
        return name != "count" and 0 < people <= 1

    return {name: total for name, total in totals.items() if not is_personal(name)}
