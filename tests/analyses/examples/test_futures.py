"""synth --entrants and synth --paths"""

import numpy as np
import polars as pl
import pytest
from pytest import approx

import purna
from support import people, run


def test_entrants_are_the_recent_hires_at_their_ages_on_joining(basis, tmp_path):
    census = people(
        {"age": 26.0, "service": 1.0, "salary": 100.0, "count": 3},
        {"age": 27.0, "service": 2.0, "salary": 200.0},
        {"age": 40.0, "service": 0.0, "post": "judge"},
        {"age": 30.0, "service": 5.0},
        post="clerk",
        count=1,
        unread="x",
    )
    census.write_csv(tmp_path / "census.csv")
    keys = {"years": 3, "entrants": "entrants.csv", "entrant_pay_growth": 0, "hires": 5}
    path = basis(valuation={"retirement_age": "65 if post == 'judge' else 60"}, projection=keys)
    out = tmp_path / "entrants.csv"
    printed = run("synth", "--entrants", tmp_path / "census.csv", "--basis", path, "--out", out)
    assert "from 5 recent hires" in printed.stdout
    rows = pl.read_csv(out)
    assert rows["post", "age", "salary", "count"].rows() == [
        ("clerk", 25, 125, 4),
        ("judge", 40, 1000, 1),
    ]
    assert "unread" not in rows
    entrants = purna.project(census, path).groups.filter(joined="entrants", time=1)
    assert entrants["payroll"].item() == approx(1500)


def test_paths_have_the_stated_moments_and_follow_the_seed(tmp_path):
    def draw(name, seed):
        draws = "--draw", "gain=0.07,0.12", "--draw", "rise=0.02,0.015,0.6"
        options = "--years", 49, "--correlation", "gain,rise=-0.5", "--seed", seed
        printed = run("synth", "--paths", 2000, *draws, *options, "--out", tmp_path / name).stdout
        assert "illustrative" in printed
        return pl.read_parquet(tmp_path / name)

    paths = draw("a.parquet", 1)
    assert paths.equals(draw("b.parquet", 1)) and not paths.equals(draw("c.parquet", 2))
    gain, rise = (paths[name].to_numpy().reshape(2000, 50) for name in ("gain", "rise"))
    assert (gain.mean(), gain.std()) == approx((0.07, 0.12), rel=0.02)
    assert (rise.mean(), rise.std()) == approx((0.02, 0.015), rel=0.02)

    def correlation(a, b):
        return np.corrcoef(a.ravel(), b.ravel())[0, 1]

    assert correlation(rise[:, 1:], rise[:, :-1]) == approx(0.6, abs=0.02)
    assert correlation(gain[:, 1:], gain[:, :-1]) == approx(0, abs=0.02)
    assert correlation(gain[:, 1:], rise[:, 1:] - 0.6 * rise[:, :-1]) == approx(-0.5, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--draw", "a=0.07,12"], "for 12%, write 0.12"),
        (["--draw", "a=0,0.1", "--correlation", "a,b=0.5"], "`b` is not drawn"),
        (
            [f"--draw={name}=0,0.1" for name in "abc"]
            + [f"--correlation={pair}=-0.9" for pair in ("a,b", "a,c", "b,c")],
            "cannot all hold",
        ),
        (["--draw", "a=0,0.1", "--paths", 10**9], "which is the most"),
    ],
)
def test_paths_that_cannot_be_drawn(tmp_path, options, message):
    refusal = run("synth", "--paths", 5, *options, "--out", tmp_path / "paths.csv", status=1)
    assert message in refusal.stderr and not list(tmp_path.iterdir())
