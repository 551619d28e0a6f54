"""Doubts about the figures that only the note reads."""

from collections.abc import Iterator

import polars as pl

from purna.analyses.reconcile.note.assets import GivenAssets
from purna.compiler.load import Basis
from purna.doubts import MATERIAL, Doubt
from purna.wording import amount

LIKELY_RETURN = 0.4  # at most, either way
_SIDES = ("assets", "obligation")


def doubts_of_assets(given: GivenAssets | None, old: Basis, new: Basis) -> Iterator[Doubt]:
    """The note's assets, against those that the two bases have."""
    stated = [basis for basis in (old, new) if basis.spec.funding.assets]
    if given is None:
        if stated:
            yield Doubt(
                "assets.missing",
                f"{stated[0].name}, at funding.assets: the plan has assets, but the note has none "
                "and would show it as unfunded. Give --assets FILE, with `opening`, `closing` and "
                "`employer_contributions`.",
            )
        return
    if given.whole and given.whole.transfers:
        yield Doubt(
            "assets.transfers",
            f"{given.name}, at transfers: those between units sum to 0, but the whole plan has "
            f"{amount(given.whole.transfers)}. Give each unit's figures, or leave the key out.",
        )
    funds = [given.whole] if given.whole else given.units.values()
    ends = {"opening": old, "closing": new}
    if old.spec.funding.assets == new.spec.funding.assets:  # one file has served both years
        del ends["closing"]
    for end, basis in ends.items():
        held, own = sum(getattr(fund, end) for fund in funds), basis.spec.funding.assets
        if own and abs(held - own) > MATERIAL * own:
            yield Doubt(
                "assets.differ",
                f"{given.name}: the {end} assets are {amount(held)}, but {basis.name} has "
                f"{amount(own)} as funding.assets. The note takes the former: check that they are "
                "the fair value.",
            )


def doubts_of_return(source: str, note: pl.DataFrame) -> Iterator[Doubt]:
    """The return is what the other figures leave over, so it would hide a slip in any of them."""
    whole = note.filter(pl.col("unit").is_null())
    assets, owed = (dict(whole.filter(section=s)["line", "amount"].rows()) for s in _SIDES)
    if not assets:
        return
    held, due = (max(side["opening"], side["closing"]) for side in (assets, owed))
    earned = assets["interest"] + assets["return_on_assets"]
    if held and due > 0 and not 1 / 300 < held / due < 300:
        found = f"the assets are {amount(held)}, against an obligation of {amount(due)}"
        fix = "Give them in the same unit as the census's pay"
    elif abs(earned) > max(held, assets["employer_contributions"], 1e-9 * due) * LIKELY_RETURN:
        found = f"the figures imply a return of {amount(earned)} on {amount(assets['opening'])}"
        fix = "Check the balances and contributions, and who paid the benefits (`paid_by`)"
    else:
        return
    yield Doubt("unusual.assets", f"{source}: {found}. {fix}.")
