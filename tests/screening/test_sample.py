"""The sample on which a basis is tried. All people are invented."""

import numpy as np
import polars as pl
import pytest

import purna
from purna.doubts import StoppedByDoubts
from purna.valuation import sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROWS = 6000


def staff(**columns):
    rng = np.random.default_rng(2)
    service = rng.uniform(0, 25, ROWS)
    usual = {"age": service + 30, "service": service, "salary": rng.uniform(500, 1500, ROWS)}
    return pl.DataFrame({"member_id": np.arange(ROWS), "sex": "M", **usual, **columns})


def message(census, path, **options):
    with pytest.raises(StoppedByDoubts) as stop:
        purna.value(census, path, **options)
    return str(stop.value)


@pytest.mark.parametrize(
    "amount", ["0.1 * service * pay + pot", "0.1 * service * pay + 1e5 * (post == 'judge')"]
)
def test_five_people_in_thousands_are_found_in_any_order(basis, amount):
    is_special = np.arange(ROWS) >= ROWS - 5
    census = staff(pot=is_special * 1e5, post=np.where(is_special, "judge", "clerk"))
    path = basis(benefit={"amount": amount})
    first = message(census, path)
    assert "[attribution.grant]" in first
    assert message(census.sample(fraction=1, shuffle=True, seed=1), path, batch_rows=700) == first


@pytest.mark.parametrize("candidates", [ROWS, 2000])
def test_the_figures_of_the_sample_are_near_those_of_the_census(basis, monkeypatch, candidates):
    """With no interest, a member's liabilities are plain arithmetic."""
    monkeypatch.setattr(sample, "CANDIDATES", candidates)
    census = staff(count=np.where(np.arange(ROWS) % 500, 1, 100))
    path = basis(assumptions={"discount_rate": 0}, benefit={"amount": "min(service, 20) * pay"})
    payroll = pl.col("count") * pl.col("salary")
    by_service, by_formula = census.select(
        by_service=(payroll * 20 * pl.col("service") / 30).sum(),
        by_formula=(payroll * pl.col("service").clip(0, 20)).sum(),
    ).row(0)
    shown = [
        float(part.split()[0].replace(",", ""))
        for part in message(census, path).split("about ")[1:]
    ]
    assert shown == pytest.approx([by_service, by_formula], rel=0.05)
    assert shown[1] / shown[0] == pytest.approx(by_formula / by_service, rel=0.005)


def test_a_rate_in_percent_in_one_small_group(basis):
    census = staff(post=np.where(np.arange(ROWS) < 3, "judge", "clerk"))
    path = basis(assumptions={"pay_growth": "2.5 if post == 'judge' else 0.03"})
    assert "2.5 means 250% a year" in message(census, path)
