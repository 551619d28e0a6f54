"""The keys by which a member's fields are found, as in `program.field(Field.EXACT_AGE)`."""

import datetime
from dataclasses import dataclass
from enum import Enum


class Field(Enum):
    """The fields of which a member has at most one each."""

    STATUS = "the number of the status"
    X = "the rounded age"
    D = "the rounded service"
    N = "the years to the final retirement"
    R = "the retirement age"
    PART_YEAR = "the part of the member who retires by r + 1"
    YEARS_FUNDED = "the rounded years since participation"
    HAS_PAY = "whether an active member's salary is above 0"
    EXACT_AGE = "the age, not rounded"
    WHOLE_SERVICE = "the completed years of service"
    FINAL_SERVICE = "the service at the final retirement"
    SERVICE_IN_CENSUS = "the service from which `future_service` counts"
    MONTHS = "the calendar months of service"
    FINAL_MONTHS = "those at the final retirement"
    HIRED_ON_FIRST_DAY = "whether the anniversary of hire is the year's first day"
    DEFAULTED = "bit k says that the k-th default filled the row's cell"
    LEFT_OUT = "whether census.leave_out holds"
    FAULT = "0, or why the row cannot be valued"
    GROUP = "the cohort, or the group of --by"
    HIRING_UNIT = "the value of a projection's `hire_within`"
    STUDY_WEIGHT = "the member's weight in an experience study"


@dataclass(frozen=True)
class ColumnField:
    """A census column or a derived one, as it stands at the valuation date."""

    name: str


@dataclass(frozen=True)
class OpeningField:
    """The opening balance of the account with this name."""

    name: str


@dataclass(frozen=True)
class LaterField:
    """A field's value for the part of a member who retires by r + 1."""

    of: Field


@dataclass(frozen=True)
class SpouseField:
    """A spouse's age or sex, by the formula at a `place` in the basis. An entrant's spouse has an
    age on the day of joining, and another that is `moved_back` to time 0."""

    place: str
    moved_back: bool = False


@dataclass(frozen=True)
class MonthsField:
    """The completed months of service at the end of a day that as_of() names."""

    day: datetime.date


@dataclass(frozen=True)
class MeanField:
    """A value, a weight or a key that the row gives to a default's mean, by its node's serial."""

    serial: int


FieldKey = Field | ColumnField | OpeningField | LaterField | SpouseField | MonthsField | MeanField

SALARY, SERVICE, SEX, PAST_PAY = map(ColumnField, ("salary", "service", "sex", "past_pay"))
_OF_SERVICE = (
    SERVICE,
    Field.WHOLE_SERVICE,
    Field.FINAL_SERVICE,
    Field.SERVICE_IN_CENSUS,
    Field.MONTHS,
    Field.FINAL_MONTHS,
)


def is_service(field: FieldKey) -> bool:
    """Whether a field is one of the forms in which formulas read service."""
    return field in _OF_SERVICE or isinstance(field, MonthsField)
