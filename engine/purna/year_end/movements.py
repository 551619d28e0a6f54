"""Why members left: from a file of movements, or inferred from their change of status."""

import re
from collections.abc import Sequence

import numpy as np
import polars as pl

from purna.basis.rules import Rules
from purna.census.source import Census
from purna.errors import InputError, suggest
from purna.names import Kind, fold
from purna.sweeps.scenarios import DEATH
from purna.wording import counted

_KINDS: dict[str, Kind] = {
    "member_id": "text",
    "cause": "text",
    "benefits_paid": "number",
    "count": "number",
    "new_member_id": "text",
}
_HEADERS = {"benefits_paid": ("benefits_paid", "paid", "amount", "payment", "payments")}
# Words in a status's name, and in the name of the cause that leads to it.
_LEADS_TO = (
    ("disab|invalid|ill|cacat|uzur", "disab|invalid|ill|cacat|uzur"),
    ("widow|surviv|spouse|orphan|benefici|dependa|janda|duda|yatim", DEATH.pattern),
    ("defer|vested|leaver|tunda", "withdraw|termin|leav|resign|turnover|keluar|berhenti"),
    ("", "^retirement$"),
)


def read_movements(path: str, warnings: list[str]) -> pl.DataFrame:
    """`row`, `id`, `cause` (folded), `benefits_paid`, `count` and `new_id`; all but the first two
    may be null."""
    with Census(path, kinds=_KINDS, valuation_year=2000, mapped=_HEADERS) as file:
        file.require("member_id", "")
        if "benefits_paid" not in file.names:
            file.require("cause", ", and none for benefits_paid")
        warnings += file.formats.warnings
        batch = file.read(0, file.rows, _KINDS)
        causes = batch.words("cause")
        frame = pl.DataFrame(
            {
                "row": np.arange(file.rows) + 1,
                "id": batch.comparable_ids(),
                "cause": pl.Series(
                    [word and fold(word) for word in causes.words], dtype=pl.String
                ).gather(causes.indices),
                "benefits_paid": batch.numbers("benefits_paid"),
                "count": batch.numbers("count"),
                "new_id": batch.text("new_member_id")
                .str.strip_chars()
                .str.to_uppercase()
                .replace("", None),
            }
        )
    for column, bad, cause in (
        ("member_id", pl.col("id") == "", "it is empty."),
        ("benefits_paid", pl.col("benefits_paid").is_nan(), "it is not a number."),
        (
            "count",
            pl.col("count").is_nan() | (pl.col("count") < 0),
            "it is not a number from 0 up.",
        ),
        (
            "new_member_id",
            pl.col("new_id").is_duplicated() & pl.col("new_id").is_not_null(),
            "another row has it too.",
        ),
    ):
        if (rows := frame.filter(bad)["row"]).len():
            raise InputError(
                path,
                f"row {rows[0]}, column {column}",
                cause,
                f"Correct the {counted(len(rows), 'row')} like this.",
            )
    return frame


def refuse_unknown_causes(path: str, of_actives: pl.DataFrame, causes: Sequence[str]) -> None:
    unknown = of_actives.filter(~pl.col("cause").is_in(causes))
    if unknown.height:
        row, cause = unknown["row"][0], unknown["cause"][0]
        raise InputError(
            path,
            f"row {row}, column cause",
            f"the old basis has no cause {cause!r}.",
            suggest(cause, causes),
        )


def _kind(status: str) -> int:
    return next(k for k, (words, _) in enumerate(_LEADS_TO) if re.search(words, status, re.I))


def is_survivor(status: str) -> bool:
    return _kind(status) == 1


def cause_behind(status: str, causes: Sequence[str]) -> int:
    """The cause that most likely made an active member one of `status`."""
    if fold(status) in causes:
        return causes.index(fold(status))
    fitting = (k for k, cause in enumerate(causes) if re.search(_LEADS_TO[_kind(status)][1], cause))
    return next(fitting, causes.index("retirement"))


def status_after(rules: Rules, cause: str) -> str | None:
    """The inactive status that an exit most likely leads to, if the basis has one."""
    kind = next((k for k, (_, words) in enumerate(_LEADS_TO) if re.search(words, cause)), 3)
    statuses = list(dict.fromkeys(s.strip() for b in rules.spec.benefit for s in b.status or ()))
    return next(
        (s for k in (kind, 3) for s in statuses if _kind(s) == k), next(iter(statuses), None)
    )
