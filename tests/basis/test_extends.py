import json

import pytest
import tomli_w

import purna
from purna import InputError
from support import PLAIN, TABLE_A, changed, files_in, people, run, write_basis

DEATH = {"name": "death", "rate": 0.01}
COVER = {"name": "cover", "on": ["death"], "amount": "pay", "form": "lump_sum"}
BASE = changed(PLAIN, decrement=[DEATH], parameters={"rate": 0.1, "other": 2})
BASE["benefit"].append(COVER)


@pytest.fixture
def extending(tmp_path):
    """Writes base.toml, and gives a reform.toml that extends it with some sections."""

    def write(base=BASE, **sections):
        write_basis(tmp_path / "base.toml", base)
        (tmp_path / "reform.toml").write_text(tomli_w.dumps({"extends": "base.toml", **sections}))
        return tmp_path / "reform.toml"

    return write


def refusal(path, census=None):
    with pytest.raises(InputError) as caught:
        purna.value(people() if census is None else census, path)
    return caught.value


def test_sections_merge_by_key_and_entries_by_name(extending, basis):
    bonus = {"name": "bonus", "on": ["retirement"], "amount": 7, "form": "lump_sum"}
    reform = extending(
        valuation={"retirement_age": 62},
        parameters={"rate": 0.2},
        decrement=[{"name": "Death", "timing": "end"}],
        benefit=[
            bonus,
            {"name": "grant", "amount": "rate * pay"},
            {"name": "cover", "remove": True},
        ],
    )
    by_hand = changed(
        BASE,
        valuation={"retirement_age": 62},
        parameters={"rate": 0.2},
        decrement=[DEATH | {"timing": "end"}],
        benefit=[PLAIN["benefit"][0] | {"amount": "rate * pay"}, bonus],
    )
    assert purna.load_basis(reform).resolved() == purna.load_basis(basis(by_hand)).resolved()
    expected = (200 + 7) * (0.99 / 1.05) ** 12
    assert purna.value(people(), reform).totals["pvfb"] == pytest.approx(expected, rel=1e-12)


def test_a_repeated_name_cannot_be_merged_but_can_be_replaced(extending):
    twice = changed(BASE, decrement=[DEATH, DEATH | {"timing": "end"}])
    for base, own in ((twice, [DEATH]), (BASE, [DEATH, DEATH])):
        error = refusal(extending(base, decrement=own))
        assert error.source.endswith("reform.toml") and "repeats" in error.cause
    replaced = extending(twice, decrement=[{"name": "death", "remove": True}, DEATH])
    assert len(purna.load_basis(replaced).spec.decrement) == 1
    assert len(purna.load_basis(extending(twice)).spec.decrement) == 2


def test_a_key_displaces_its_alternative_and_a_tables_columns_are_one_value(extending, tmp_path):
    (tmp_path / "a.csv").write_text("x,m,f\n60,0.1,0.2\n")
    table = {
        "file": "a.csv",
        "columns": {"age": "x", "male": "m", "female": "f"},
        "outside": "zero",
    }
    own = {"csv": TABLE_A, "columns": {"age": "age", "q": "q"}}
    reform = extending(changed(BASE, tables={"a": table}), tables={"a": own})
    assert purna.load_basis(reform).document["tables"]["a"] == own | {"outside": "zero"}


def test_a_new_derived_column_goes_before_a_changed_one_that_reads_it(extending):
    base = changed(BASE, derived={"salary": "2 * salary", "later": "salary"})
    own = {"last": "later", "half": 0.5, "part": "half", "salary": "part * salary"}
    order = list(purna.load_basis(extending(base, derived=own)).spec.derived)
    assert order == ["half", "part", "salary", "later", "last"]


def test_paths_are_relative_to_their_own_file_and_a_result_stands_alone(tmp_path):
    for folder in ("common/rates", "plans"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "common/rates/q.csv").write_text("age,q\n0,0.02\n")
    (tmp_path / "plans/q.csv").write_text("age,q\n0,0.5\n")
    table = {"file": "q.csv", "outside": "nearest"}
    (tmp_path / "common/rates/only.toml").write_text(tomli_w.dumps({"tables": {"q": table}}))
    document = changed(PLAIN, extends="rates/only.toml", decrement=[DEATH | {"rate": "q"}])
    write_basis(tmp_path / "common/base.toml", document)
    reform = tmp_path / "plans/reform.toml"
    reform.write_text('extends = "../common/base.toml"\n[assumptions]\ndiscount_rate = 0.04\n')
    out = tmp_path / "out"
    result = purna.value(people(), reform, out=out, accept="all")
    assert result.totals["pvfb"] == pytest.approx(2000 * (0.98 / 1.04) ** 10, rel=1e-12)
    assert len(result.manifest["inputs"]["basis"]["extends"]) == 2
    assert (out / "basis/as_written.toml").read_text() == reform.read_text()
    (tmp_path / "common").rename(tmp_path / "gone")
    assert purna.value(people(), out / "basis/basis.toml", accept="all").totals == result.totals
    run("verify", out)


def test_a_chain_has_at_most_eight_files_and_no_cycle(tmp_path):
    write_basis(tmp_path / "1.toml")
    for k in range(2, 10):
        (tmp_path / f"{k}.toml").write_text(f'extends = "{k - 1}.toml"')
    assert purna.load_basis(tmp_path / "8.toml").spec == purna.load_basis(tmp_path / "1.toml").spec
    assert "may have 8 files" in refusal(tmp_path / "9.toml").cause
    (tmp_path / "1.toml").write_text(f'extends = "../{tmp_path.name}/3.toml"')
    assert "cycle" in refusal(tmp_path / "3.toml").cause
    (tmp_path / "1.toml").unlink()
    error = refusal(tmp_path / "3.toml")
    assert (error.source, error.place) == (str(tmp_path / "2.toml"), "extends")


@pytest.mark.parametrize(
    ("in_base", "in_reform", "file", "place"),
    [
        ({"assumptions": {"pay": 1}}, {"assumptions": {"pay_growth": 0}}, "base", "assumptions"),
        ({}, {"assumptions": {"pay": 1}}, "reform", "assumptions"),
        ({"pensoin": {}}, {}, "base", ""),
        ({"format": 2}, {"format": 1}, "base", "format"),
        ({}, {"benefit": [{"name": "cover", "amont": 1}]}, "reform", "benefit[1]"),
        ({}, {"benefit": [{"name": "new", "amount": 1}]}, "reform", "benefit[1]"),
        ({}, {"benefit": [{"name": "covr", "remove": True}]}, "reform", "benefit[1]"),
        (
            {"benefit": {"amount": "bonus"}},
            {"benefit": [{"name": "grant", "when": True}]},
            "base",
            "benefit.grant.amount",
        ),
        (
            {"benefit": {"amount": "earned"}, "definitions": {"earned": 1}},
            {"definitions": {"earned": "bonus"}},
            "reform",
            "definitions.earned",
        ),
        ({}, {"decrement": [{"name": "x", "rate": "1 +"}]}, "reform", "decrement[1].rate"),
        (
            {"benefit": {"amount": "earned", "tranches": ["a"]}, "tranches": {"a": {"earned": 1}}},
            {"tranches": {"a": {"earned": "bonus"}}},
            "reform",
            "tranches.a.earned",
        ),
        (
            {"benefit": {"amount": "bonus", "tranches": ["a"]}, "tranches": {"a": {"earned": 1}}},
            {"benefit": [{"name": "grant", "when": True}]},
            "base",
            "benefit.grant.a.amount",
        ),
        ({"tables": {"a": {"file": "none.csv"}}}, {}, "base", "tables.a.file"),
    ],
)
def test_an_error_names_the_file_that_wrote_the_key(extending, in_base, in_reform, file, place):
    error = refusal(extending(changed(BASE, **in_base), **in_reform))
    assert error.source.endswith(f"{file}.toml") and error.place == place


def test_a_rejected_row_names_the_file_that_wrote_the_formula(extending):
    reform = extending(changed(BASE, benefit={"amount": "1 / (age - 60)"}))
    (reason,) = purna.value(people(), reform, allow_rejects=1).rejects["reason"]
    assert "base.toml, at benefit.grant" in reason


def test_no_output_replaces_a_file_of_the_chain(tmp_path):
    people().write_csv(census := tmp_path / "census.csv")
    out = tmp_path / "out"
    run("value", census, "--basis", write_basis(tmp_path / "base.toml"), "--out", out)
    reform = tmp_path / "reform.toml"
    reform.write_text(f"extends = {json.dumps(str(out / 'basis/basis.toml'))}")
    before = files_in(tmp_path)
    run("value", census, "--basis", reform, "--out", out, "--overwrite", status=1)
    check = "check", census, "--basis", reform, "--out", out / "basis/basis.toml", "--overwrite"
    assert "also an input" in run(*check, status=1).output
    assert files_in(tmp_path) == before
