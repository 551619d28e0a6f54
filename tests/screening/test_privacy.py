"""What messages may show of a census. All people are invented."""

import json

import pytest

from purna.privacy import without_personal_data
from support import PLAIN, people, run


@pytest.mark.parametrize(
    ("message", "masked"),
    [
        ("row 7, member 'Ann Lee': salary is '12,3x'", "row 7, member [...]: salary is [...]"),
        ("sex is 'O'Brien', which is no code", "sex is [...], which is no code"),
        ("""it has "O'Brien" and 'James' Smith'.""", "it has [...] and [...]."),
        ("the file's cell 'two\nlines' is odd", "the file's cell [...] is odd"),
        ("an unclosed 'Ann Lee", "an unclosed [...]"),
        ("no row for birth_date 1959-12-31.", "no row for birth_date [...]."),
        ("dates (31/12/1959, 19 Mar 1974, 19MAR1974)", "dates ([...], [...], [...])"),
        ("salary is -54,321.5, or 1.2e+06", "salary is -[...], or [...]"),
        (
            'set empty = ["1900-01-01"], or unit = "percent"',
            'set empty = [[...]], or unit = "percent"',
        ),
        ("""leave_out = "member_id in ['Ann']".""", """leave_out = "member_id in [[...]]"."""),
        ("/data/2025/12.csv: 3 of 1,200 rows fail tmi4; add --allow-rejects 3.", None),
        ("at decrement[2].rate: 410% a year; write 0.041", None),
    ],
)
def test_masking(message, masked):
    assert without_personal_data(message) == (masked or message)


@pytest.mark.parametrize("flags", [[], ["--allow-rejects", 9], ["--allow-rejects", 9, "--strict"]])
def test_the_json_log_holds_nothing_from_the_census(basis, tmp_path, flags):
    (tmp_path / "c.csv").write_text(
        "member_id,name,sex,birth_date,service,salary,post\n"
        "Ann Lee,Ann Lee,F,1971-03-19,10,54321,Techer Zed\n"
        "b,Bo Ray,O'Brien,1972-04-20,10,54322,clerk\n"
        "c,Cy Day,M,2031-05-21,10,54323,clerk\n"
        "d,Di Fox,F,1973-06-22,10,-54324,clerk\n"
        "e,Ed Orr,M,1974-07-23,10,43.21,clerk\n"
        "f,Flo Yu,F,1975-08-24,10,54326,clerk\n"
        ",Total,,,,163013,\n"
    )
    path = basis(benefit={"amount": "pay * (1 + (post == 'teacher'))"})
    command = ["value", tmp_path / "c.csv", "--basis", path, "--out", tmp_path / "out"]
    log = run(*command, *flags, "--log-format", "json", status=1).stderr
    events = [json.loads(line) for line in log.splitlines()]
    messages = " ".join(event.get("message", "") for event in events).replace(str(tmp_path), "")
    assert "row" in messages
    assert ("mixed_salaries" in events[-1].get("doubts", ())) == bool(flags)
    for private in ("Lee", "Brien", "Zed", "197", "2031", "5432", "54,32", "43.2", "163"):
        assert private not in messages


@pytest.mark.parametrize(
    ("rows", "has_pay", "has_pvfb"),
    [([{}], False, False), ([{}, {"status": "pensioner"}], False, True), ([{}, {}], True, True)],
)
def test_the_logged_totals_are_nobodys_own(basis, tmp_path, rows, has_pay, has_pvfb):
    people(*rows, status="active", salary=54321.0).write_csv(tmp_path / "c.csv")
    paid = {"name": "paid", "status": ["pensioner"], "amount": 100, "form": "lump_sum"}
    path = basis(benefit=[*PLAIN["benefit"], paid])
    command = ["value", tmp_path / "c.csv", "--basis", path, "--out", tmp_path / "out"]
    events = map(json.loads, run(*command, "--log-format", "json").stderr.splitlines())
    (totals,) = (event["totals"] for event in events if event["event"] == "totals")
    assert ("pay" in totals, "pvfb" in totals) == (has_pay, has_pvfb)
    assert totals["count"] == len(rows) and 54321 not in totals.values()
