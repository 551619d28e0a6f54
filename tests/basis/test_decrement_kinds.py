"""A decrement says what it is, and the sensitivities go by that."""

import pytest
from pytest import approx

import purna
from purna.basis.decrement_kinds import WORDS, kind_of
from purna.basis.schema import Decrement
from purna.reporting.assumptions import assumptions
from support import ROOT, people


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("Death in service", "death"),
        ("pre_retirement_death", "death"),
        ("Ill-health retirement", "disability"),
        ("pengunduran_diri", "withdrawal"),
        ("early_retirement", "retirement"),
        ("separation", None),
    ],
)
def test_a_name_has_the_kind_of_a_word_in_it(name, kind):
    assert kind_of(Decrement(name=name, rate=0)) == kind
    assert kind_of(Decrement(name=name, rate=0, kind="other")) == "other"


def test_the_manual_lists_every_word():
    page = (ROOT / "docs/basis.md").read_text()
    for kind, words in WORDS.items():
        assert f"| `{kind}` | {', '.join(f'`{word}`' for word in words)} |" in page


def pvfbs(path, **options):
    scenarios = purna.sweep(people({"age": 58.0}), path, sensitivities=True, **options).scenarios
    return dict(scenarios.select("scenario", "pvfb").rows())


def test_sensitivities_go_by_the_kind(basis):
    decrements = [
        {"name": "separation", "rate": 0.1, "kind": "withdrawal", "to": "preserved"},
        {"name": "unpaid_leave", "rate": 0.2, "kind": "other"},
        {"name": "décès", "rate": 0.01, "kind": "death"},
    ]
    pvfb = pvfbs(basis(decrement=decrements))
    assert pvfb["turnover up 10%"] / pvfb["base"] == approx((0.89 / 0.9) ** 2)
    assert pvfb["mortality up 10%"] / pvfb["base"] == approx((0.989 / 0.99) ** 2)


def test_sensitivities_stop_if_a_kind_is_missing_while_a_decrement_has_none(basis):
    path = basis(decrement=[{"name": "death", "rate": 0.01}, {"name": "separation", "rate": 0.1}])
    assert purna.value(people(), path).warnings == []
    with pytest.raises(purna.InputError, match=r"decrement\[2\].kind.*no_kind.separation"):
        pvfbs(path)
    assert "turnover up 10%" not in pvfbs(path, accept=["no_kind"])


def test_a_report_says_what_a_decrement_is_where_its_name_does_not(basis):
    decrements = [
        {"name": "separation", "rate": 0.03, "kind": "withdrawal", "to": "preserved"},
        {"name": "death", "rate": 0.001, "kind": "death"},
    ]
    rows = dict(assumptions(purna.load_basis(basis(decrement=decrements))))
    assert {label: words for label, words in rows.items() if " – " in label} == {
        "Leaving service: Separation – Counts as": "Withdrawal",
        "Leaving service: Separation – Leads to the status": "Preserved",
    }
