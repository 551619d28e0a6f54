"""What a decrement is: the `kind` that it states, or else the kind of a word in its name."""

import re

from purna.basis.schema import BasisFile, Decrement, DecrementKind
from purna.doubts import Doubt
from purna.names import fold

# The manual lists these. The first kind that fits wins, so `ill_health_retirement` is disability.
WORDS: dict[DecrementKind, tuple[str, ...]] = {
    "death": ("death", "died", "mortal", "meninggal", "kematian", "wafat", "tewas"),
    "disability": ("disability", "ill_health"),
    "withdrawal": (
        *("withdraw", "resign", "turnover", "terminat", "leav", "quit", "attrition", "lapse"),
        *("undur", "keluar", "berhenti"),
    ),
    "retirement": ("retirement",),
}


def kind_of(decrement: Decrement) -> DecrementKind | None:
    """The decrement's kind, or None if it states none and its name has no known word."""
    return decrement.kind or kind_of_name(decrement.name)


def kind_of_name(cause: str) -> DecrementKind | None:
    """The kind of the first of the WORDS that a cause's name has."""
    name = re.sub(r"[ -]", "_", fold(cause))
    return next((kind for kind, words in WORDS.items() if any(w in name for w in words)), None)


def kind_of_cause(spec: BasisFile, cause: str) -> DecrementKind | None:
    """The kind of a cause that a benefit's `on` may name. Where several decrements share the
    name, the first one decides. The final retirement is of the kind `retirement`."""
    for decrement in spec.decrement:
        if fold(decrement.name) == fold(cause):
            return kind_of(decrement)
    return "retirement" if fold(cause) == "retirement" else None


def missing_kind(source: str, spec: BasisFile, kind: DecrementKind, effect: str) -> list[Doubt]:
    """The doubts of a command that needs a decrement of `kind`: if it finds none, one for each
    decrement that has no kind. `effect` says what would go wrong, in a clause."""
    kinds = [kind_of(decrement) for decrement in spec.decrement]
    if kind in kinds:
        return []
    return [
        Doubt(
            f"no_kind.{decrement.name}",
            f"{source}, at decrement[{number}].kind: nothing says what `{decrement.name}` is, and "
            f'no decrement is of the kind {kind}, so {effect}. Add kind = "{kind}" to it if that '
            "is what it is, or else its own kind: death, disability, withdrawal, retirement or "
            "other.",
        )
        for number, decrement in enumerate(spec.decrement, 1)
        if kind_of(decrement) is None
    ]
