"""Doubts about the figures that only the note reads."""

from collections.abc import Iterator

import polars as pl

from purna.doubts import Doubt
from purna.wording import amount

LIKELY_RETURN = 0.4  # at most, either way
_SIDES = ("assets", "obligation")


def doubts_of_assets(source: str, note: pl.DataFrame) -> Iterator[Doubt]:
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
