"""Every key of a basis, declared once with its type, default and meaning.

Checking, the reference page and the JSON Schema all come from these declarations.
"""

import datetime
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Annotated, Literal

import msgspec
from msgspec import field

from purna.files.options import CensusOptions, FileOptions, means
from purna.methods import COST_METHODS
from purna_kernels import layout as at

FORMAT = 1
ANNIVERSARY = "anniversary"  # of hire: a cause of benefits that is no exit
BY_FORMULA = "formula"  # as an attribution: the amount itself says what is earned

Formula = bool | float | str
Between = Literal["error", "step", "linear", "cubic", "cubic_spline"]
Outside = Literal["error", "nearest", "zero"]
Along = Literal["age", "service"]
Timing = Literal["start", "mid", "end"]
DecrementKind = Literal["death", "disability", "withdrawal", "retirement", "other"]


class Mark(Enum):
    """What a key's declaration may add to its type and meaning."""

    OF_ROW = "its formula sees what [derived] sees, and so no `time`"
    DEMOGRAPHIC = "at a year end, its change is one of demographic assumptions"
    FINANCIAL = "at a year end, its change is one of financial assumptions"
    METHOD = "at a year end, its change is one of method, and no amendment"


@dataclass(frozen=True)
class BenefitForm:
    """How a benefit is paid. One with no pension keys is paid at the exit."""

    keys: tuple[str, ...] | None = None  # the pension keys that it takes; None for all
    needs: tuple[str, ...] = ()
    life: int | None = None  # the kernels' kind of payment; None where the key `life` says

    def takes(self, key: str) -> bool:
        return self.keys is None or key in self.keys

    def inherits(self, key: str) -> bool:
        """Whether a benefit that does not state the key takes it from [pension]."""
        return self.keys is None or self.takes(key) and key in ("mortality", "part_years")


_LATER = ("mortality", "start_age", "deferred_increase", "part_years")
FORMS = {
    "lump_sum": BenefitForm(keys=()),
    "pension": BenefitForm(),
    "deferred_lump_sum": BenefitForm(_LATER, needs=("start_age",), life=at.ON_SURVIVAL),
    "death_lump_sum": BenefitForm((*_LATER, "term", "increase"), life=at.ON_DEATH),
}
LIVES = {
    "member": at.MEMBER,
    "spouse": at.SPOUSE,
    "spouse_after_member": at.SPOUSE_AFTER_MEMBER,
    "spouse_after_death_in_deferment": at.SPOUSE_IN_DEFERMENT,
}
if TYPE_CHECKING:
    Method = str
    Form = str
    Life = str
else:
    Method, Form, Life = Literal[*COST_METHODS], Literal[*FORMS], Literal[*LIVES]


class BasisSection(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, frozen=True):
    pass


class Valuation(BasisSection, kw_only=True, frozen=True):
    """When and how the plan is valued."""

    date: Annotated[datetime.date, means("The valuation date. Time 0 is the end of that day.")]
    retirement_age: Annotated[Formula, means("The age by which everyone has retired."), Mark.OF_ROW]
    methods: Annotated[tuple[Method, ...], means("The cost methods to compute.")] = ("puc",)
    age_basis: Annotated[
        Literal["nearest", "last"], means("Age nearest birthday, or last birthday."), Mark.METHOD
    ] = "nearest"
    salary_year: Annotated[
        Literal["past", "coming"],
        means("The year whose pay the census gives as `salary`."),
        Mark.METHOD,
    ] = "past"
    funding_span: Annotated[
        Literal["career", "exit"],
        means("Level costs run over the whole career, or up to each exit."),
        Mark.METHOD,
    ] = "career"
    contributions_paid: Annotated[
        Literal["start", "through_year"],
        means("When in the year pay and contributions fall."),
        Mark.METHOD,
    ] = "start"
    cohort: Annotated[
        str,
        means("What partitions the results: a column, `birth_year`, `hire_year` or "
              "`retirement_year`."),
    ] = "birth_year"  # fmt: skip
    title: Annotated[str, means("The plan's name, for reports.")] = ""
    currency: Annotated[str, means("The currency's symbol or code, for reports.")] = ""


class Assumptions(BasisSection, kw_only=True, frozen=True):
    """Interest, pay growth, and how the decrements combine."""

    discount_rate: Annotated[Formula, means("The yearly rate of interest, as a fraction.")]
    pay_growth: Annotated[Formula, means("The rise in pay from a year to the next.")]
    discount_rate_is: Annotated[
        Literal["forward", "spot"] | None,
        means("Required where the discount rate depends on `time` or `year`."),
    ] = None
    decrements_are: Annotated[
        Literal["independent", "dependent"],
        means("Single-decrement rates, or a service table's probabilities."),
    ] = "independent"
    demographic: Annotated[
        tuple[str, ...] | None,
        means("The parameters that are demographic assumptions, and not rules of the plan."),
    ] = None
    financial: Annotated[
        tuple[str, ...] | None, means("The parameters that are financial assumptions.")
    ] = None


class TableKeys(FileOptions, kw_only=True, frozen=True):
    """A table of rates or factors."""

    file: Annotated[str | None, means("A CSV, xlsx or XTbML file, relative to the basis.")] = None
    csv: Annotated[str | None, means("The table as CSV text, in place of `file`.")] = None
    table: Annotated[int | None, means("Which table of an XTbML file, from 1.")] = None
    keys: Annotated[
        tuple[str, ...] | None,
        means("The key columns, in the order of look-up. By default, those named as variables."),
    ] = None
    columns: Annotated[
        dict[str, str | int],
        means("The only columns to read: for each name, a header or a letter."),
    ] = field(default_factory=dict)
    down: Annotated[str | None, means("The key that a grid's first column holds.")] = None
    across: Annotated[str | None, means("The key whose values are a grid's headers.")] = None
    first_row: Annotated[int | None, means("The first row of figures, from 1.")] = None
    last_row: Annotated[int | None, means("The last row of figures, from 1.")] = None
    where: Annotated[
        dict[str, str | int],
        means("The only rows to read: for a header or a letter, what the cell holds."),
    ] = field(default_factory=dict)
    sheets: Annotated[
        dict[str, str | int], means("For each column of values, the sheet that holds it.")
    ] = field(default_factory=dict)
    unit: Annotated[
        Literal["percent", "per_thousand"] | None, means("What a value without its own % is in.")
    ] = None
    ultimate_by: Annotated[
        Literal["age", "entry_age"] | None,
        means("The age by which an XTbML file lists its ultimate rates. Default: `age`."),
    ] = None
    between: Annotated[
        Between | dict[str, Between], means("How to read between a key's values.")
    ] = "error"
    outside: Annotated[
        Outside | dict[str, Outside], means("How to read beyond a key's first and last values.")
    ] = "error"
    select_years: Annotated[
        int | None, means("The duration from which a select table takes its ultimate rates.")
    ] = None
    improvement: Annotated[
        str | None, means("The table of yearly improvement that makes this one generational.")
    ] = None
    base_year: Annotated[int | None, means("The year of a generational table's rates.")] = None


class Decrement(BasisSection, kw_only=True, frozen=True):
    """A cause of leaving active service."""

    name: Annotated[str, means("What benefits call the cause. It may repeat.")]
    rate: Annotated[Formula, means("The yearly probability.")]
    timing: Annotated[Timing, means("When in the year members leave.")] = "mid"
    kind: Annotated[
        DecrementKind | None,
        means("What it is, for sensitivities, year ends and studies. Default: by its name."),
    ] = None
    to: Annotated[str | None, means("The status that those who leave by it then have, if any.")] = (
        None
    )


class PensionKeys(BasisSection, kw_only=True, frozen=True):
    """How pensions are paid. A benefit may override each key."""

    mortality: Annotated[
        Formula | None, means("The member's death rate after the exit."), Mark.DEMOGRAPHIC
    ] = None
    life: Annotated[Life | None, means("On whose life it is paid. Default: `member`.")] = None
    spouse_mortality: Annotated[
        Formula | None,
        means(
            "The spouse's death rate. Default: the `mortality` of `[pension]`, or the benefit's."
        ),
        Mark.DEMOGRAPHIC,
    ] = None
    spouse_age_difference: Annotated[
        Formula | None, means("The spouse's age less the member's. Default: 0."), Mark.DEMOGRAPHIC
    ] = None
    spouse_age: Annotated[
        Formula | None,
        means("The spouse's own age at time 0, in place of `spouse_age_difference`."),
        Mark.OF_ROW,
        Mark.DEMOGRAPHIC,
    ] = None
    spouse_sex: Annotated[
        Formula | None,
        means("The spouse's sex, `'M'` or `'F'`. Default: the other sex."),
        Mark.OF_ROW,
        Mark.DEMOGRAPHIC,
    ] = None
    start_age: Annotated[
        Formula | None, means("The member's age when payment starts. Default: at once.")
    ] = None
    term: Annotated[Formula | None, means("Years of payment at most. Default: for life.")] = None
    certain: Annotated[
        Formula | None, means("Years paid whether or not the life survives. Default: 0.")
    ] = None
    part_years: Annotated[
        Literal["round", "blend"] | None,
        means("Whether `start_age`, `term` and `certain` are rounded, or interpolated between "
              "whole years. Default: `round`."),
        Mark.METHOD,
    ] = None  # fmt: skip
    increase: Annotated[
        Formula | None, means("The yearly rise in payment. Default: 0."), Mark.FINANCIAL
    ] = None
    deferred_increase: Annotated[
        Formula | None, means("The yearly rise before payment starts. Default: 0."), Mark.FINANCIAL
    ] = None
    first_increase: Annotated[
        float | datetime.date | None,
        means("When in each year of payment the rise falls: a fraction from 0 to 1, or the date "
              "of the first rise after the valuation. Default: 1, the year's end."),
    ] = None  # fmt: skip
    first_increase_is: Annotated[
        Literal["full", "pro_rata"] | None,
        means("Whether a new pension's first rise is in full, or only for the part of a year since "
              "payment started. Default: `full`."),
    ] = None  # fmt: skip
    per_year: Annotated[int | None, means("Instalments a year. Default: 12.")] = None
    paid: Annotated[
        Literal["advance", "arrears"] | None, means("When instalments fall. Default: `advance`.")
    ] = None
    fractional: Annotated[
        Literal["woolhouse", "udd"] | None,
        means("How instalments within a year are valued. Default: `woolhouse`."),
        Mark.METHOD,
    ] = None


class Benefit(PensionKeys, kw_only=True, frozen=True):
    """Something that the plan pays. A pension may also have any key of `[pension]`."""

    name: Annotated[str, means("A name of its own.")]
    amount: Annotated[Formula, means("The lump sum, or the pension a year.")]
    form: Annotated[Form, means("How it is paid.")]
    on: Annotated[
        tuple[str, ...] | None,
        means("The causes that earn it: decrements, `retirement` or `anniversary`."),
    ] = None
    status: Annotated[
        tuple[str, ...] | None,
        means(
            "The statuses that hold it, in place of `on`. With `active`, it is drawn in service."
        ),
    ] = None
    tranches: Annotated[
        tuple[str, ...] | None, means("The tranches, for each of which it is valued once.")
    ] = None
    when: Annotated[Formula, means("The condition for earning it.")] = True
    share: Annotated[
        Formula | None, means("The part of those exits that earn it, from 0 to 1. Default: 1.")
    ] = None
    attribution: Annotated[
        Formula | None,
        means("What `puc` prorates it by, or `formula` for what `amount` gives for the service so "
              "far. Default: `service`."),
    ] = None  # fmt: skip
    other_long_term: Annotated[
        bool | None,
        means("Whether a year end books its remeasurements in profit or loss. Default: true for "
              "what `anniversary` earns."),
    ] = None  # fmt: skip


class Annuity(PensionKeys, kw_only=True, frozen=True):
    """A factor that `annuity('NAME')` gives, and that is no benefit. It may have any key of
    `[pension]`, and takes none from there."""

    interest: Annotated[
        Formula | None,
        means("A level rate, of numbers and parameters. Default: the valuation's discount rate."),
    ] = None


class Account(BasisSection, kw_only=True, frozen=True):
    """A balance that an active member builds up, which a benefit reads by its name."""

    credit: Annotated[Formula, means("What is added for a year in service. It may read `pay`.")]
    interest: Annotated[Formula, means("The yearly rate at which the balance grows.")] = 0.0
    opening: Annotated[
        Formula | None,
        means("The balance at time 0, from the census. Default: rebuilt from entry."),
        Mark.OF_ROW,
    ] = None


class Contributions(BasisSection, kw_only=True, frozen=True):
    """What is paid into the plan for each year in service."""

    member: Annotated[Formula | None, means("The member's contribution a year.")] = None
    employer: Annotated[Formula | None, means("The employer's contribution a year.")] = None


class Layer(BasisSection, kw_only=True, frozen=True):
    """A part of the unfunded liability at time 0 that is already being paid off."""

    balance: Annotated[float, means("What is left of it at time 0.")]
    years: Annotated[int, means("The years of payment left.")]


class Funding(BasisSection, kw_only=True, frozen=True):
    """The plan's assets, and how a shortfall is paid off. Only a projection reads
    `investment_return`, `expenses`, `employer_pays` and `layer_years`."""

    funded_share: Annotated[
        float | None,
        means("The funded part of each liability. Setting it adds the supplemental cost."),
    ] = None
    assets: Annotated[float | None, means("The value of the plan's assets at time 0.")] = None
    amortisation_years: Annotated[
        int | None, means("The years over which the unfunded liability is paid off.")
    ] = None
    amortisation: Annotated[
        Literal["level_amount", "level_percent"],
        means("Level payments, or a level share of a growing payroll."),
    ] = "level_amount"
    payroll_growth: Annotated[
        float | None, means("The yearly growth of the whole payroll, for `level_percent`.")
    ] = None
    method: Annotated[
        Method | None, means("Whose liability and normal cost are funded. Default: the first.")
    ] = None
    investment_return: Annotated[
        Formula | None, means("What the fund earns in the year. Default: the discount rate.")
    ] = None
    expenses: Annotated[Formula | None, means("The expenses of the year. Default: 0.")] = None
    employer_pays: Annotated[
        Formula | None,
        means("The employer's payment for the year. Default: `employer_contributions` if the "
              "basis has them, or else `actuarial_contribution`."),
    ] = None  # fmt: skip
    amortisation_period: Annotated[
        Literal["closed", "open", "layered"] | None,
        means("Whether the period runs down, starts afresh each year, or is each year's gain's or "
              "loss's own. Default: `closed`."),
    ] = None  # fmt: skip
    layer_years: Annotated[
        int | None, means("The period of each layer after time 0. Default: `amortisation_years`.")
    ] = None
    layer: Annotated[
        tuple[Layer, ...] | None, means("The layers at time 0, each a `balance` and its `years`.")
    ] = None
    smoothing_years: Annotated[
        int | None, means("The years over which investment gains are recognised. Default: 1.")
    ] = None
    past_gains: Annotated[
        tuple[float, ...] | None, means("The investment gains before time 0, latest first.")
    ] = None
    corridor: Annotated[
        float | None,
        means("How far actuarial assets may lie from market value, as a share of it."),
    ] = None


class Projection(BasisSection, kw_only=True, frozen=True):
    """How a projection carries the plan forward. A valuation ignores it."""

    years: Annotated[
        int | None, means("The last time shown, from 1 to 150. A projection needs it.")
    ] = None
    entrants: Annotated[
        str | None, means("A file of those who join, relative to the basis. Default: nobody does.")
    ] = None
    entrant_pay_growth: Annotated[
        Formula | None, means("The yearly rise in starting pay. Required with `entrants`.")
    ] = None
    workforce_growth: Annotated[
        Formula | None, means("The yearly change in the number kept in service. Default: 0.")
    ] = None
    hires: Annotated[
        Formula | None, means("The number who join at `time`, in place of `workforce_growth`.")
    ] = None
    hire_within: Annotated[
        str | None, means("A column, each of whose values does its own hiring.")
    ] = None
    gdp: Annotated[Formula | None, means("The year's gross domestic product, for reports.")] = None
    inflation: Annotated[
        Formula | None,
        means("The yearly rise in prices, for figures in today's prices. Default: that of an "
              "index named `prices`, or else a parameter named `inflation`."),
    ] = None  # fmt: skip


class StudyKeys(BasisSection, kw_only=True, frozen=True):
    """How `purna study` weighs and smooths what happened. Other commands ignore it."""

    weight: Annotated[
        Formula | None,
        means("What a member counts for. Default: their pvfb, for one person."),
        Mark.OF_ROW,
    ] = None
    confidence: Annotated[float, means("Of the intervals, and of full credibility.")] = 0.95
    margin: Annotated[
        float, means("How near the truth a fully credible ratio is, as a share of it.")
    ] = 0.05
    along: Annotated[  # TOML nests the parts of a name such as benefit.NAME.mortality
        dict[str, Along | dict[str, Along | dict[str, Along]]],
        means("For a study, the key along which it is smoothed: `age` or `service`. Default: "
              "`service` for a decrement of the kind `withdrawal`, and otherwise `age`."),
    ] = field(default_factory=dict)  # fmt: skip


class MeanOf(BasisSection, kw_only=True, frozen=True):
    """A default that is the mean of the census's own cells."""

    mean_of: Annotated[
        tuple[str, ...], means("The columns, beside the status, in which the rows must agree.")
    ]


class Checks(BasisSection, kw_only=True, frozen=True):
    """What the plan's data should look like, and which doubts have been looked into."""

    acknowledged: Annotated[
        tuple[str, ...], means("The names of doubts that are to draw no warning and stop no run.")
    ] = ()
    codes: Annotated[
        dict[str, tuple[str | int, ...]],
        means("For a column, all its codes. A row with any other is rejected."),
    ] = field(default_factory=dict)
    usual: Annotated[
        dict[str, tuple[float, float]],
        means("For a column such as `salary`, the least and the greatest figure that is usual."),
    ] = field(default_factory=dict)


class BasisFile(BasisSection, kw_only=True, frozen=True):
    """A plan's rules and the assumptions on which it is valued."""

    format: Annotated[int, means("The version of the format.")] = FORMAT
    extends: Annotated[
        str | None,
        means("Another basis to start from. Sections merge key by key, and benefits and decrements "
              "by name; `remove = true` drops one of those."),
    ] = None  # fmt: skip
    valuation: Valuation
    assumptions: Assumptions
    parameters: Annotated[
        dict[str, float], means("Named numbers, which `--set` and sweeps can change.")
    ] = field(default_factory=dict)
    definitions: Annotated[
        dict[str, Formula], means("Named formulas, for use in other formulas.")
    ] = field(default_factory=dict)
    tranches: Annotated[
        dict[str, dict[str, Formula]],
        means("For each tranche, the definitions that serve the benefits which list it."),
    ] = field(default_factory=dict)
    indices: Annotated[
        dict[str, Formula], means("Named indices, each given by its yearly rise, 1 in year 0.")
    ] = field(default_factory=dict)
    census: CensusOptions = field(default_factory=CensusOptions)
    columns: Annotated[
        dict[str, str | tuple[str, ...]],
        means("The census's own header for a name, or a list of headers to try in turn."),
    ] = field(default_factory=dict)
    defaults: Annotated[
        dict[str, Formula | MeanOf],
        means("For a census column, what fills its empty cells where they are needed: a formula, "
              "or `{ mean_of = [COLUMN, ...] }`. In the order written, and before `[derived]`."),
        Mark.OF_ROW,
    ] = field(default_factory=dict)  # fmt: skip
    derived: Annotated[
        dict[str, Formula],
        means("Columns added or replaced by formula, in the order written."),
        Mark.OF_ROW,
    ] = field(default_factory=dict)
    tables: dict[str, TableKeys] = field(default_factory=dict)
    decrement: tuple[Decrement, ...] = ()
    pension: PensionKeys = field(default_factory=PensionKeys)
    benefit: tuple[Benefit, ...] = ()
    accounts: dict[str, Account] = field(default_factory=dict)
    annuities: dict[str, Annuity] = field(default_factory=dict)
    statement: Annotated[
        dict[str, Formula],
        means("Each member's own figures at the final retirement, as columns `statement_NAME`."),
    ] = field(default_factory=dict)
    contributions: Contributions = field(default_factory=Contributions)
    funding: Funding = field(default_factory=Funding)
    projection: Projection = field(default_factory=Projection)
    study: StudyKeys = field(default_factory=StudyKeys)
    checks: Checks = field(default_factory=Checks)
