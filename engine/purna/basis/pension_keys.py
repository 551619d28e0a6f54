"""Which keys a benefit takes from [pension]."""

from purna.basis.keys import sites
from purna.basis.schema import FORMS, Benefit, Formula, PensionKeys

OF_A_SPOUSE = ("spouse_mortality", "spouse_age", "spouse_age_difference", "spouse_sex")


def inherited_keys(benefit: Benefit, general: PensionKeys) -> dict[str, Formula]:
    """The formulas of [pension] that the benefit's value depends on, each under the key by which
    the benefit could state it and be worth the same."""
    form = FORMS[benefit.form]
    keys = {
        site.key: site.formula
        for site in sites(general)
        if site.formula is not None and form.inherits(site.key)
    }
    life = (benefit.life or general.life or "member") if form.inherits("life") else "member"
    if general.mortality is not None:
        keys.setdefault("spouse_mortality", general.mortality)
    unread: set[str] = set()
    if life == "member":
        unread.update(OF_A_SPOUSE)
    if life == "spouse":
        unread.add("mortality")
    if benefit.spouse_age_difference is not None:
        unread.add("spouse_age")
    if general.spouse_age is not None or benefit.spouse_age is not None:
        unread.add("spouse_age_difference")
    if benefit.start_age is None and general.start_age is None:
        unread.add("deferred_increase")
    return {
        key: formula
        for key, formula in keys.items()
        if key not in unread and getattr(benefit, key) is None
    }


def own_and_inherited_keys(benefit: Benefit, general: PensionKeys) -> dict[str, Formula]:
    """All the formulas that a benefit's value depends on, by their keys."""
    own = {site.key: site.formula for site in sites(benefit) if site.formula is not None}
    return inherited_keys(benefit, general) | own
