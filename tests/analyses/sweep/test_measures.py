"""Listed assumptions, key rates and members' figures, against arithmetic on lump sums."""

import io
import re
import tomllib

import polars as pl
import pytest

import purna
from support import PLAIN, ROOT, people, read, run

GRANT = {"name": "grant", "on": ["retirement"], "amount": 100, "form": "lump_sum"}


def test_listed_parameters_move_and_are_ranked(basis, tmp_path):
    path = basis(
        parameters={"prices": 0.02, "married": 0.95, "accrual": 0.1},
        assumptions={"pay_growth": "prices", "financial": ["prices"], "demographic": ["married"]},
        benefit=[GRANT | {"amount": "accrual * pay", "share": "married"}],
    )
    result = purna.sweep(people(), path, sensitivities=True, out=tmp_path / "out")
    found = dict(result.scenarios["scenario", "pvfb"].rows())
    assert found["prices up 1 point"] == pytest.approx(95 * (1.03 / 1.05) ** 10)
    assert found["prices down 1 point"] == pytest.approx(95 * (1.01 / 1.05) ** 10)
    assert found["married up 10%"] == pytest.approx(100 * (1.02 / 1.05) ** 10)  # not 104.5
    assert found["married down 10%"] == pytest.approx(85.5 * (1.02 / 1.05) ** 10)
    assert not any("accrual" in name for name in found)
    run("report", tmp_path / "out", "--out", tmp_path / "report.html")
    assert "Married (a parameter) down 10%" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("rates", "spot"),
    [
        ({"discount_rate": 0.05}, lambda t: 0.05),
        (
            {"discount_rate": "0.02 + 0.001 * time", "discount_rate_is": "spot"},
            lambda t: 0.02 + 0.001 * t,
        ),
        (
            {"discount_rate": "0.02 if time < 1 else 0.05", "discount_rate_is": "forward"},
            lambda t: (1.02 * 1.05 ** (t - 1)) ** (1 / t) - 1,
        ),
    ],
)
def test_key_rates_share_out_the_duration(basis, rates, spot):
    times = (1, 7, 35)  # before the first key, two fifths from 5 to 10, and after the last
    census = people(*({"age": 60.0 - t, "service": 1.0} for t in times))
    result = purna.sweep(
        census, basis(assumptions=rates, benefit=[GRANT]), key_rates=[2, 5, 10, 30]
    )
    values = [(1 + spot(t)) ** -t for t in times]
    first, middle, last = (
        value * t / (1 + spot(t)) / sum(values) for t, value in zip(times, values, strict=True)
    )
    expected = [first, 0.6 * middle, 0.4 * middle, last, first + middle + last]
    assert result.key_rates["key_rate"].to_list() == [2, 5, 10, 30, None]
    assert result.key_rates["pvfb"].to_list() == pytest.approx(expected, rel=1e-5)
    assert result.scenarios["pvfb"].to_list() == pytest.approx([100 * sum(values)])


@pytest.mark.parametrize("also", [[], ["--sensitivities"]])
def test_key_rates_on_the_command_line(basis, tmp_path, also):
    people().write_csv(census := tmp_path / "census.csv")
    command = ["sweep", census, "--basis", basis(), "--out", tmp_path / "out", *also]
    assert "do not rise" in run(*command, "--key-rates", "5,2", status=1).stderr
    shown = run(*command, "--key-rates", "5,10", "--plot", tmp_path / "plot.svg").stdout
    assert re.search(r"10 years +9\.52", shown)  # 10 / 1.05
    run("report", tmp_path / "out", "--out", tmp_path / "report.xlsx")


def test_the_recipe_for_several_measures(basis, tmp_path):
    page = (ROOT / "docs/sweeps.md").read_text().partition("## Several measures")[2]
    recipe = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    measures = pl.read_csv(io.StringIO(re.search(r"```csv\n(.*?)```", page, re.S)[1]))
    path = basis(
        parameters=recipe["parameters"] | {"discount": 0.05},
        assumptions={"discount_rate": "discount"},
        decrement=recipe["decrement"],
        benefit=[PLAIN["benefit"][0] | {"on": ["retirement", "withdrawal"]}],
    )
    census, out = people({}, {"age": 55.0}, {"salary": -1.0}), tmp_path / "out"
    result = purna.sweep(census, path, scenarios=measures, members=True, out=out, allow_rejects=1)
    found = {
        row[:2]: row[2] for row in read(out, "members")["member_id", "scenario", "pvfb"].rows()
    }
    assert found == pytest.approx(
        {
            ("m1", "funding"): 2000 / 1.07**10,
            ("m1", "accounting"): 2000 / 1.055**10,
            ("m1", "wind-up"): 1000,
            ("m2", "funding"): 1500 / 1.07**5,
            ("m2", "accounting"): 1500 / 1.055**5,
            ("m2", "wind-up"): 1000,
        }
    )
    assert result.scenarios["pvfb"][2] == pytest.approx(2000)
    assert result.members["cohort_label"].n_unique() == 2
    run("verify", out)
    run("report", out, "--out", tmp_path / "report.html", "--members", 3)


def test_members_under_other_methods_and_groups(basis):
    rows = [{"valuation.methods": ["puc"]}, {"valuation.methods": ["tuc"]}]
    result = purna.sweep(people({}, {"sex": "F"}), basis(), scenarios=rows, members=True, by="sex")
    assert result.groups["scenario", "group"].rows() == [(1, "F"), (1, "M"), (2, "F"), (2, "M")]
    assert result.members["liability_tuc"].null_count() == 2
    assert result.scenarios["liability_puc"].to_list() == [pytest.approx(2000 / 1.05**10), None]
    with pytest.raises(purna.InputError, match="21 scenarios, and the limit is 20"):
        purna.sweep(people(), basis(), {"assumptions.pay_growth": "0:0.02:0.001"}, members=True)
