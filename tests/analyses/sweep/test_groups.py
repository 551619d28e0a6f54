"""Groups that a sweep refuses."""

import pytest

import purna
from support import people


def test_too_many_groups_are_blamed_on_by(basis):
    with pytest.raises(purna.InputError, match=r"^--by: `member_id` has over 2,000 values"):
        purna.sweep(
            people(*[{}] * 2001), basis(), {"assumptions.discount_rate": [0.05]}, by="member_id"
        )


def test_too_many_scenarios_times_groups_are_refused_before_any_is_valued(basis, monkeypatch):
    monkeypatch.setattr("purna.analyses.sweep.workflow.Pipeline", None)
    rates = {"assumptions.discount_rate": [k / 20_000 for k in range(1, 1100)]}
    with pytest.raises(purna.InputError, match="1,099 scenarios times 1,900 groups"):
        purna.sweep(people(*[{}] * 1900), basis(), rates, by="member_id")
