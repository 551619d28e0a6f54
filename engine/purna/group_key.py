"""What a run's figures are split by: the basis's cohort, the column of --by, or nothing."""

from collections.abc import Collection
from dataclasses import dataclass

from purna import limits
from purna.errors import InputError

Label = str | None  # of one group; None where the column is empty


@dataclass(frozen=True)
class GroupKey:
    """`source` and `place` say where the `column` was named, for messages."""

    column: str | None
    source: str = "--by"
    place: str = ""

    @classmethod
    def cohort(cls, basis_name: str, column: str) -> "GroupKey":
        return cls(column, basis_name, "valuation.cohort")

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(self.source, self.place, cause, fix)

    def check(self, labels: Collection[Label]) -> None:
        """Refuse groups that are too many, or whose labels are too long for a folder's name."""
        if len(labels) > limits.COHORTS:
            cause = f"`{self.column}` has over {limits.COHORTS:,} values."
            raise self.error(cause, "Choose a coarser column, or derive a band from it.")
        for label in labels:
            if label and len(label.encode()) > limits.COHORT_LABEL_BYTES:
                most = limits.COHORT_LABEL_BYTES
                cause = f"the value {label[:40]!r}... is over {most} bytes long."
                raise self.error(cause, "Choose a column of shorter codes.")


NO_GROUPS = GroupKey(None)


def label_order(label: Label) -> str:
    return label or ""
