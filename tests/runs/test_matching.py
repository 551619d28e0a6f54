"""The matcher of two censuses, against a dictionary of ids."""

import random

import polars as pl
import pytest

import purna
from purna.runs import matching
from purna.runs.matching import Movements, ToOldRows, in_place, match
from purna.runs.options import Options
from purna.runs.run import start_run
from support import people

MOVEMENTS = {"row": pl.Int64, "id": pl.String, "new_id": pl.String, "is_exit": pl.Boolean}


@pytest.fixture(params=["in memory", "on disk"])
def matched(request, basis, tmp_path, monkeypatch):
    """Matches two lists of ids, in batches of 7 rows and ranges of about 10."""
    monkeypatch.setattr(matching, "IDS_AT_ONCE", 10)
    on_disk = {"out": tmp_path / "out", "part_rows": 14} if request.param == "on disk" else {}
    loaded = purna.load_basis(basis())
    with start_run(Options(batch_rows=7, **on_disk), [], [loaded]) as run:

        def matched(old, new, *movements):
            censuses = (people(*({"member_id": own} for own in ids)) for ids in (old, new))
            parts = [run.parts(run.open_census(census, loaded)) for census in censuses]
            rows = pl.DataFrame(
                [(k, *m) for k, m in enumerate(movements, 1)], MOVEMENTS, orient="row"
            )
            return run, match(run, *parts, Movements("moves", [(0, len(rows))], lambda _: rows))

        yield matched


def gathered(ask, spans, *columns):
    return sorted(pl.concat(map(ask, spans)).select(columns).rows())


@pytest.mark.parametrize("seed", range(3))
def test_each_row_finds_its_partner(matched, seed):
    everyone = [f"a-rather-long-id-{k}" for k in range(60)]
    old, new = (random.Random(seed + side).sample(everyone, 40) for side in (0, 99))
    run, matches = matched(old, [own.upper() for own in new])
    expected = [old.index(own) if own in old else None for own in new]
    assert pl.concat(map(matches.old_rows, matches.new)).to_list() == expected
    assert matches.stayers == len({*old} & {*new})

    sent = ToOldRows(run, "ids", matches)
    for span in matches.new:
        sent.send(span, pl.DataFrame({"old_row": matches.old_rows(span), "id": new[slice(*span)]}))
    partners = pl.concat(in_place(sent.receive(span), "old_row", span) for span in matches.old)
    assert partners["id"].to_list() == [own if own in new else None for own in old]


def test_movements_find_their_rows(matched):
    _, matches = matched(
        ["STAYS", "RENAMED", "DIES", "TWICE", "TWICE", "LOST"],
        ["WIDOW", "NEW-NAME", "RENAMED", "TWICE", "STAYS", "HIRED"],
        ("RENAMED", "NEW-NAME", False),
        ("DIES", "WIDOW", True),
        ("HIRED", None, None),
        ("NOBODY", None, None),
        ("LOST", "ABSENT", True),
    )
    assert pl.concat(map(matches.old_rows, matches.new)).to_list() == [None, 1, None, 3, 0, None]
    of_old = gathered(matches.movements_of_old, matches.old, "row", "old_row")
    assert of_old == [(1, 1), (2, 2), (5, 5)]
    assert gathered(matches.exits_leading_to, matches.new, "old_row", "new_row") == [(2, 0)]
    assert gathered(matches.movements_of_new, matches.new, "row", "new_row") == [(3, 5)]
    assert gathered(matches.movements_of_nobody, matches.ranges, "id") == [("NOBODY",)]
    assert (matches.unknown_members, matches.unknown_links) == (2, 1)


def test_two_links_to_one_row_are_refused(matched):
    with pytest.raises(purna.InputError, match="row 2, column new_member_id"):
        matched(["A", "B"], ["W"], ("A", "W", True), ("B", "W", True))
