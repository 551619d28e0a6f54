"""A basis's assumptions, in words and figures."""

from collections.abc import Iterator

from purna.basis.decrement_kinds import kind_of_name
from purna.basis.keys import formulas_outside
from purna.basis.reads import names_read
from purna.basis.schema import Benefit, Formula, MeanOf
from purna.basis.tranches import label_of
from purna.compiler.load import Basis
from purna.phrases import tr
from purna.reporting.figures import Cell
from purna.reporting.formulas import IN_PAYMENT, in_words, number_in_words
from purna.wording import cause_name, name_in_words, status_name

_CURVES = {"spot": tr("as spot rates"), "forward": tr("as forward rates")}
KIND, NEXT_STATUS = tr("Counts as"), tr("Leads to the status")
KINDS = {
    "death": tr("Death"),
    "disability": tr("Disability"),
    "withdrawal": tr("Withdrawal"),
    "retirement": tr("Retirement"),
    "other": tr("Other"),
}
# Each key of a pension that is an assumption, and whether it is a rate.
PENSION_KEYS = {
    "increase": (tr("Pension increases"), True),
    "deferred_increase": (tr("Increases before payment starts"), True),
    "mortality": (tr("Pensioners' mortality"), True),
    "spouse_mortality": (tr("Spouses' mortality"), True),
    "spouse_age_difference": (tr("Spouse's age less the member's, in years"), False),
}


def _benefit_names(pensions: list[Benefit], some: list[Benefit]) -> list[str]:
    """Some of the pensions in words. A tranche is named only if its benefit has others too."""
    others = {label_of(benefit).benefit for benefit in pensions if benefit not in some}
    names = (
        f"{name}: {tranche}" if name in others else name for name, tranche in map(label_of, some)
    )
    return [name.replace("_", " ") for name in dict.fromkeys(names)]


def _pensions(basis: Basis) -> Iterator[tuple[str, Formula, bool]]:
    pensions = [benefit for benefit in basis.spec.benefit if benefit.form != "lump_sum"]
    for key, (label, is_rate) in PENSION_KEYS.items():
        own = {benefit.name: getattr(benefit, key) for benefit in pensions}
        if (general := getattr(basis.spec.pension, key)) is not None and None in own.values():
            yield label, general, is_rate
        for formula in dict.fromkeys(f for f in own.values() if f not in (None, general)):
            names = _benefit_names(pensions, [b for b in pensions if own[b.name] == formula])
            yield tr("{a} ({b})", a=label, b=names), formula, is_rate


def mean_in_words(default: MeanOf) -> str:
    keys = [tr("status"), *(name.replace("_", " ") for name in default.mean_of)]
    return tr("the mean of members with the same {keys}", keys=keys)


def assumptions(basis: Basis) -> Iterator[tuple[str, str]]:
    spec = basis.spec
    discount = in_words(basis, spec.assumptions.discount_rate, True)
    if curve := _CURVES.get(spec.assumptions.discount_rate_is or ""):
        discount = tr("{a} ({b})", a=discount, b=curve)
    yield tr("Discount rate"), discount
    yield tr("Pay growth"), in_words(basis, spec.assumptions.pay_growth, True)
    for name, rise in spec.indices.items():
        if name in names_used(basis):
            yield tr("Yearly rise of the index {name}", name=name), in_words(basis, rise, True)
    yield tr("Retirement age"), in_words(basis, spec.valuation.retirement_age)
    causes = [decrement.name for decrement in spec.decrement]
    for k, decrement in enumerate(spec.decrement):
        label = tr("Leaving service: {cause}", cause=cause_name(decrement.name))
        if causes.count(decrement.name) > 1:
            label = tr("{a} ({b})", a=label, b=causes[: k + 1].count(decrement.name))
        yield label, in_words(basis, decrement.rate, True)
        if decrement.kind is not None and decrement.kind != kind_of_name(decrement.name):
            yield tr("{thing} – {key}", thing=label, key=KIND), KINDS[decrement.kind]
        if decrement.to is not None:
            yield tr("{thing} – {key}", thing=label, key=NEXT_STATUS), status_name(decrement.to)
    for label, formula, is_rate in _pensions(basis):
        yield label, in_words(basis, formula, is_rate, IN_PAYMENT)
    for name, account in spec.accounts.items():
        label = tr("Revaluation of the account {name}", name=name.replace("_", " "))
        yield label, in_words(basis, account.interest, True)
    for name, default in spec.defaults.items():
        label = tr("Default for {column}", column=name.replace("_", " "))
        yield (
            label,
            mean_in_words(default) if isinstance(default, MeanOf) else in_words(basis, default),
        )
    if spec.contributions.member is not None:
        yield tr("Members' contributions"), in_words(basis, spec.contributions.member)
    if spec.contributions.employer is not None:
        yield tr("Employer's contributions"), in_words(basis, spec.contributions.employer)


def names_used(basis: Basis, projected: bool = False) -> list[str]:
    """The names that bear on a result. Some sections' formulas bear only on a projection."""
    unread = ["definitions", "indices", "study"]
    if not projected:
        unread += ["projection", "funding"]
    return names_read(basis.spec, basis.tables, formulas_outside(basis.spec, *unread))


def parameters(basis: Basis, projected: bool = False) -> Iterator[tuple[str, Cell]]:
    used = names_used(basis, projected)
    for name, value in basis.spec.parameters.items():
        if name in used:
            yield name_in_words(name), number_in_words(value)
