"""A projection's beneficiaries are people, against a count over each year in which they may die."""

import random
import shutil

import pytest
from pytest import approx

import purna
from support import PLAIN, ROOT, changed, people

YEARS, Q, SPOUSE_Q = 16, 0.1, 0.2
PLAN = changed(
    PLAIN,
    pension={"mortality": Q, "spouse_mortality": SPOUSE_Q, "per_year": 1},
    projection={"years": YEARS},
)
AFTER, IN_DEFERMENT = "spouse_after_member", "spouse_after_death_in_deferment"


def pensions(*keys, **usual):
    usual = {"form": "pension", "amount": 1} | (usual or {"status": ["deferred"]})
    return [{"name": f"p{k}"} | usual | own for k, own in enumerate(keys)]


def beneficiaries(path, census=None):
    census = people(status="deferred") if census is None else census
    return purna.project(census, path, accept="all").outlook["beneficiaries"].to_list()


def is_paid(pension, age, j, dead_from):
    """j years after an exit at `age`, if the member is dead from one year and the spouse alive."""
    start = max(pension.get("start_age", 0) - age, 0)
    if j >= start + pension.get("term", 999):
        return False
    return {
        "member": start <= j < dead_from,
        AFTER: start < dead_from <= j,
        IN_DEFERMENT: dead_from <= min(j, start),
    }[pension.get("life", "member")]


def people_paid(keys, age, j):
    """The chance that the member is paid, and that the spouse is."""
    heads = 0.0
    for dead_from in range(1, j + 2):
        chance = (1 - Q) ** (dead_from - 1) * (Q if dead_from <= j else 1)
        paid = [own for own in keys if is_paid(own, age, j, dead_from)]
        heads += chance * any("life" not in own for own in paid)
        married = max((own["share"] for own in paid if "life" in own), default=0)
        heads += chance * married * (1 - SPOUSE_Q) ** j
    return heads


def random_pensions(rng):
    keys = []
    for _ in range(rng.randint(2, 4)):
        keys.append({"start_age": rng.randint(48, 60)})
        if rng.random() < 0.5:
            keys[-1]["term"] = rng.randint(1, 8)
    for _ in range(rng.randint(0, 4)):
        life = rng.choice([AFTER, IN_DEFERMENT])
        keys.append({"life": life, "start_age": rng.randint(51, 60), "share": 0.8})
    return keys


@pytest.mark.parametrize("seed", range(8))
def test_each_member_and_spouse_counts_once(basis, seed):
    """Each of two people has only some of the pensions."""
    rng = random.Random(seed)
    keys = random_pensions(rng)
    has = [[rng.random() < 0.7 for _ in keys] for _ in range(2)]
    rows = [{f"a{k}": 100.0 * held for k, held in enumerate(own)} for own in has]
    benefits = pensions(*(own | {"amount": f"a{k}"} for k, own in enumerate(keys)))
    held = [[pension for pension, is_held in zip(keys, own, strict=True) if is_held] for own in has]
    expected = [sum(people_paid(own, 50, j) for own in held) for j in range(YEARS + 1)]
    found = beneficiaries(basis(PLAN, benefit=benefits), people(*rows, status="deferred"))
    assert found == approx(expected, abs=1e-12)


@pytest.mark.parametrize(("timing", "delays"), [("start", [0]), ("mid", [0, 1]), ("end", [1])])
def test_leavers_of_each_year(basis, timing, delays):
    """A fifth leave each year, and the rest retire at 60. A mid-year exit is half at each end."""
    keys = random_pensions(random.Random(timing))
    leaving = [{"name": "withdrawal", "rate": 0.2, "timing": timing}]
    path = basis(PLAN, decrement=leaving, benefit=pensions(*keys, on=["withdrawal", "retirement"]))
    exits = [(t + d, 0.2 * 0.8**t / len(delays)) for t in range(10) for d in delays]
    expected = [
        sum(z * people_paid(keys, 50 + t, u - t) for t, z in [*exits, (10, 0.8**10)] if t <= u)
        for u in range(YEARS + 1)
    ]
    assert beneficiaries(path, people()) == approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ([{"share": 0.3}, {"share": 0.3}], 0.3),  # the same people
        ([{"share": 0.5}, {"share": "1 - 0.5"}], 1),  # options
        ([{}, {"share": 0.4}], 1),  # a supplement
        ([{"life": "spouse", "share": 0.3}, {"life": "spouse", "share": 0.2}], 0.5),
        ([{"life": "spouse", "share": 0.7}, {"life": "spouse", "share": 0.8}], 0.8),
        ([{}, {"life": "spouse", "share": 0.7}], 1.7),
        ([{"form": "lump_sum"}, {"when": "age > 55"}], 0),
    ],
)
def test_shares(basis, keys, expected):
    assert beneficiaries(basis(PLAN, benefit=pensions(*keys)))[0] == approx(expected)


def test_tranches_count_as_one_pension_from_the_earliest_age(basis):
    tranches = {"old": {"from_age": 52.5, "part": 0.4}, "new": {"from_age": 55, "part": 0.4}}
    keys = {"tranches": ["new", "old"], "start_age": "from_age", "share": "part"}
    path = basis(PLAN, tranches=tranches, benefit=pensions(keys | {"part_years": "blend"}))
    result = purna.project(people(status="deferred"), path)
    expected = [0.4 * 0.9**j * part for j, part in enumerate([0, 0, 0.5, 1, 1, 1, 1])]
    assert result.outlook["beneficiaries"][:7].to_list() == approx(expected)
    assert result.benefits.filter(time=3)["benefit", "tranche", "recipients"].rows() == [
        ("p0", "new", 0),
        ("p0", "old", approx(0.4 * 0.9**3)),
    ]


def test_a_pension_that_is_drawn_in_service_is_the_same_persons(basis):
    """Nobody dies. The first draws a pension from 52, and both retire at 60."""
    drawn = pensions({"name": "drawn", "amount": "early", "start_age": 52}, status=["active"])
    path = basis(PLAN, pension={"mortality": 0}, benefit=drawn + pensions({}, on=["retirement"]))
    found = beneficiaries(path, people({"early": 100}, {"early": 0}))
    assert found == approx([0] * 2 + [1] * 8 + [2] * 7)


@pytest.mark.parametrize("with_tranches", [False, True])
@pytest.mark.slow
def test_the_uk_has_about_807_000_in_2054(shared, tmp_path, with_tranches):
    """That is what a basis with one pension for each person gives: see its README."""
    folder = shared / "uk_civil_service"
    path = folder / "basis.toml"
    if with_tranches:
        for name in ("tables", "entrants.csv"):
            (tmp_path / name).symlink_to(folder / name)
        path = shutil.copy(ROOT / "tests/valuation/uk.toml", tmp_path)
    basis = purna.load_basis(path, {"projection.years": 30})
    result = purna.project(folder / "census.parquet", basis, strict=True)
    assert result.outlook.filter(year=2054)["beneficiaries"].item() == approx(807_000, rel=0.05)
