"""What `purna check --previous` adds to the summary."""

from typing import TYPE_CHECKING, Any

from purna.cli.display import print_table, say
from purna.wording import amount, counted, percent, share

if TYPE_CHECKING:
    from purna.analyses.check.workflow import Screening

LARGEST_SHOWN = 20


def for_scripts(found: "Screening") -> dict[str, Any]:
    """The same as the summary, for --json."""
    if found.previous is None:
        return {}
    changes = found.findings.filter(level="change").drop("level")
    return {
        "previous": {
            "statuses": found.previous.statuses.to_dicts(),
            "movements": found.previous.movements.to_dicts(),
            "changes": found.summary.filter(level="change").drop("level").to_dicts(),
            "largest": changes.head(LARGEST_SHOWN).to_dicts(),
        }
    }


def print_previous(found: "Screening") -> None:
    if found.previous is None:
        return
    facts, rows = found.manifest, []
    for of in found.previous.statuses.to_dicts():
        status = of["status"] or "(unknown)"
        for figure, label in (("count", "head count"), ("pay", "pay"), ("pensions", "pensions")):
            old, new = of[f"old_{figure}"], of[f"new_{figure}"]
            if old or new or figure == "count":
                change = percent(share(new - old, old), signed=True)
                rows.append([status, label, amount(old), amount(new), change])
    headers = ["status", "", "last year", "this year", "change"]
    print_table(f"Against {facts['previous']}", headers, rows, left=(0, 1))
    rows = [
        [old or "(unknown)", new or "(unknown)", amount(count)]
        for old, new, _, count in found.previous.movements.rows()
    ]
    print_table("Who came, stayed and went", ["from", "to", "head count"], rows, left=(0, 1))

    changes = found.findings.filter(level="change").head(LARGEST_SHOWN)
    rows = [
        [
            member,
            "" if row is None else f"{row:,}",
            "" if z is None else amount(z),
            f"{kind}: {why}",
        ]
        for _, kind, row, member, why, z in changes.rows()
    ]
    if rows:
        title = f"The changes with the most {facts['priced_by']} at stake"
        print_table(title, ["member", "row", "at stake", "change"], rows, left=(0, 3))
    kinds = found.summary.filter(level="change").sort("liability", "kind", descending=[True, False])
    say(f"\nChanges: {counted(int(kinds['rows'].sum()), 'finding')}")
    for _, kind, count, liability, _ in kinds.rows():
        say(f"  {counted(count, 'row')}, with {amount(liability)} at stake: {kind}")
        examples = found.examples.filter(level="change", kind=kind)
        for member, reason in examples.select("member_id", "reason").rows():
            say(f"      member {member!r}: {reason}")
