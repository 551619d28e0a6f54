"""purna check"""

from difflib import get_close_matches
from typing import TYPE_CHECKING

import click

from purna.cli import options
from purna.cli.check_previous import for_scripts, print_previous
from purna.cli.display import print_defaults, print_frame, print_json, print_table, say
from purna.doubts import Doubt, refuse
from purna.errors import InputError
from purna.wording import amount, counted, percent, share

if TYPE_CHECKING:
    import polars as pl

    from purna.analyses.check.workflow import Screening

WORDS_SHOWN = 30


@click.command()
@click.argument("census")
@options.basis_options
@click.option(
    "--previous", metavar="CENSUS", help="Last year's census, to screen this one against."
)
@click.option("--out", metavar="FILE", help="Write every error and doubt to a CSV file.")
@options.overwrite_option
@click.option(
    "--allow-rejects", type=click.IntRange(0), default=0, metavar="N", help="As for `purna value`."
)
@options.doubt_options
@options.sheet_option
@options.threads_option
@options.json_option
def check(
    census: str,
    basis: str,
    settings: tuple[str, ...],
    previous: str | None,
    out: str | None,
    overwrite: bool,
    allow_rejects: int,
    accept: tuple[str, ...],
    strict: bool,
    sheet: str | None,
    threads: int | None,
    as_json: bool,
) -> None:
    """Screen a census and a basis, and price what looks wrong.

    The exit status is 1 if `purna value` would refuse them.
    """
    with options.running(threads=threads, overwrite=overwrite, accept=accept) as run:
        from purna.analyses.check.workflow import screen

        loaded = options.read_basis(basis, settings, sheet)
        found = screen(census, loaded, run, out, previous=previous)
    facts, rows = found.manifest, found.manifest["rows"]
    if as_json:
        print_json(
            {
                "rows": rows,
                "columns": found.columns.to_dicts(),
                "values": {name: codes.to_dicts() for name, codes in _by_column(found).items()},
                "errors": found.summary.filter(level="error").drop("level").to_dicts(),
                "doubts": found.summary.filter(level="doubt").drop("level").to_dicts(),
                **{key: facts[key] for key in ("priced_by", "total", "held_by_doubtful_rows")},
                **{key: facts[key] for key in ("defaults", "defaulted") if key in facts},
                **for_scripts(found),
                "warnings": [doubt.message for doubt in _unsettled(found) if not doubt.stops],
                "stops": [doubt.message for doubt in _unsettled(found) if doubt.stops],
            }
        )
    else:
        _print_screening(found)
        if found.findings.height:
            say(
                f"\nEvery finding is in {out}"
                if out
                else "\nAdd --out FILE for a list of every finding."
            )
    if (rejected := rows["rejected"]) > allow_rejects:
        cause = f"{rejected:,} of {rows['read']:,} rows cannot be valued."
        raise InputError(
            facts["census"], "", cause, f"Correct them, or add --allow-rejects {rejected}."
        )
    refuse([doubt for doubt in _unsettled(found) if strict or doubt.stops])


def _unsettled(found: "Screening") -> list[Doubt]:
    doubts = (d for d in found.doubts if not d["acknowledged"] and not d["accepted"])
    return [Doubt.from_manifest(d) for d in doubts]


def _by_column(found: "Screening") -> dict[str, "pl.DataFrame"]:
    columns = found.codes.partition_by("column", as_dict=True, include_key=False)
    return {str(name): codes for (name,), codes in columns.items()}


def _print_words(name: str, words: "pl.DataFrame") -> None:
    known = words.filter("known")["value"].to_list()

    def remark(word: str | None, is_known: bool) -> str:
        if is_known or word is None:
            return ""
        near = get_close_matches(word.lower(), known, n=1, cutoff=0.75)
        return "named by no formula" + (f": is it {near[0]!r}?" if near else "")

    half = WORDS_SHOWN // 2  # a misspelling is among the rarest
    shown = words if words.height <= WORDS_SHOWN else words.head(half).vstack(words.tail(half))
    rows = (
        [word or "(empty)", f"{rows:,}", remark(word, is_known)]
        for word, rows, is_known in shown.rows()
    )
    more = f" ({words.height:,}; the commonest and the rarest)" if shown is not words else ""
    print_table(f"Values of {name}{more}", ["value", "rows", ""], rows, left=(0, 2))


def _print_screening(found: "Screening") -> None:
    facts, rows = found.manifest, found.manifest["rows"]
    say("; ".join([f"{facts['census']}: {rows['read']:,} rows", *facts["notes"][:1]]))
    gone = {"left out by the basis": rows.get("left_out")}
    gone |= {f"skipped as {reason}": count for reason, count in facts["skipped"].items()}
    for reason, count in gone.items():
        if count:
            say(f"  {counted(count, 'row')} {reason}")
    print_frame("How each column was read", found.columns)
    for name, codes in _by_column(found).items():
        _print_words(name, codes)
    if found.age_by_service.height:
        print_frame("Active members by age (down) and service (across)", found.age_by_service)

    def priced(liability: float) -> str:
        return (
            f"{amount(liability)} of {facts['priced_by']}, or "
            f"{percent(share(liability, facts['total']), 2)} of the total"
        )

    say(f"\nErrors: {counted(rows['rejected'], 'row')} cannot be valued")
    if rows["rejected"]:
        say("\n".join(facts["errors"]))
        left_out = float(found.summary.filter(level="error")["liability"].sum())
        say(f"  Judged by similar members, they leave out about {priced(left_out)}.")
    say(f"\nDoubts: {counted(facts['doubtful_rows'], 'row')} can be valued but may be wrong")
    for _, kind, count, liability, _ in found.summary.filter(level="doubt").rows():
        say(f"  {counted(count, 'row')}, holding {amount(liability)}: {kind}")
        examples = found.examples.filter(level="doubt", kind=kind)
        for place, member, reason in examples.select("place", "member_id", "reason").rows():
            say(f"      {place}, member {member!r}" + (f": {reason}" if reason else ""))
    if facts["doubtful_rows"]:
        say(f"  Together they hold {priced(facts['held_by_doubtful_rows'])}.")
    print_defaults(facts)
    print_previous(found)
    warnings = [doubt for doubt in _unsettled(found) if not doubt.stops]
    say(f"\nWarnings: {len(warnings)}")
    for doubt in warnings:
        say(f"  {doubt}")
    if stops := [doubt for doubt in _unsettled(found) if doubt.stops]:
        say(f"\nStops: {len(stops)}")
        for doubt in stops:
            say(f"  {doubt}")
