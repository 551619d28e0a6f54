"""Seeded random bases and histories, against the plain study."""

import datetime
import os
import random

import polars as pl
import pytest

import purna
from random_plans import random_members, random_scheme
from reference.study import PlainStudy, Proposed, a_year_before, assert_same_table
from support import write_basis

CAUSES = ["death", " Leaving", "retirement", "transfer", "DEATH"]


def studied_plan(seed):
    """A random scheme with deferred members, destinations, kinds and rows that are left out."""
    plan, rng = random_scheme(seed), random.Random(f"study {seed}")
    plan["valuation"]["methods"] = ["puc"]
    del plan["statement"], plan["accounts"]  # the amounts are tested elsewhere, and slow to compile
    for benefit in plan["benefit"][:-1]:
        benefit |= {"amount": "earned + bonus", "attribution": "service"}
    for entry in plan["decrement"]:
        entry |= rng.choice([{}, {"to": "pensioner"}, {"to": "dead"}, {"to": "deferred"}])
        entry |= rng.choice([{}, {}, {"kind": "death"}]) if entry["name"] != "death" else {}
    held = {"status": ["deferred", "pensioner"], "amount": 100, "form": "pension"}
    plan["benefit"] += [
        {"name": "bridge", **held, "term": 3},
        {"name": "small", **held, "when": "annuity('small') < 9", "mortality": "2 * tmi4"},
        {"name": "later", **held, "start_age": "pension_age", "tranches": ["new", "old"]},
    ]
    plan["census"] = rng.choice([{}, {"leave_out": "post == 'contract'"}])
    plan["study"] = rng.choice([{}, {"weight": "salary - 5000"}, {"weight": "1000 / bonus"}])
    return plan


def history(seed, dates):
    """A census for each date, in which members come, go, change and return; and movements."""
    rng, movements, censuses = random.Random(seed), [], [[] for _ in dates]
    for row in random_members(seed, 36):
        row |= {"birth_date": "", "hire_date": "", "promoted": "2015-03-01", "past_pay": ""}
        status = rng.choice(["active", "active", "active", "pensioner", "deferred"])
        for years, (census, date) in enumerate(zip(censuses, dates, strict=True)):
            if rng.random() < 0.3:
                status = rng.choice(["active", "pensioner", "deferred", "dead", None, None])
            if years and rng.random() < 0.5:
                day = date - datetime.timedelta(rng.choice([0, 1, 200, 365, 366]))
                cause, day = rng.choice(CAUSES), rng.choice(["", str(day), str(day)])
                movements.append({"member_id": row["member_id"], "cause": cause, "date": day})
            moved = {name: str(float(row[name]) + years) for name in ("age", "service")}
            moved["salary"] = str(float(row["salary"]) * rng.uniform(1, 1.2))
            moved["post"] = rng.choice([*["teacher", "general"] * 6, "contract"])
            if status:
                census.append(row | moved | {"status": status})
    return censuses, movements


def as_table(rows):
    return pl.DataFrame(rows).select(pl.all().replace("", None))


def totals_by(plan, rows, rejected, kept):
    figures = [plan.value(row) for row in rows if row["member_id"] in kept - rejected]
    return {name: sum(of[name] for of in figures) for name in ("pvfb", "liability_puc")}


def looked_up(multipliers, only=None):
    tables = {
        study_and_sex: (own["along"][0], dict(own["key", "multiplier"].rows()))
        for study_and_sex, own in multipliers.group_by("study", "sex")
    }

    def multiplier(study, names):
        if (study, names["sex"].upper()) not in tables or only not in (None, study):
            return 1
        along, by_key = tables[study, names["sex"].upper()]
        return by_key[min(max(names[along], min(by_key)), max(by_key))]

    return multiplier


@pytest.mark.parametrize("seed", range(int(os.environ.get("STUDY_SEEDS", 2))))
def test_a_random_study(seed, tmp_path):
    plan = studied_plan(seed)
    dates = [plan["valuation"]["date"]]
    while len(dates) < 4:
        dates.insert(0, a_year_before(dates[0]))
    paths = [write_basis(tmp_path / f"{d}.toml", plan, valuation={"date": d}) for d in dates]
    censuses, movements = history(seed, dates)
    by = "post" if seed % 2 else None
    options = {"allow_rejects": 1000, "batch_rows": 20 if seed % 3 else None}
    result = purna.study(
        list(map(as_table, censuses)), paths[-1], movements=as_table(movements), by=by, **options
    )

    plain = PlainStudy(paths, censuses, movements, by)
    earlier = result.rejects.filter(pl.col("census") != str(dates[-1]))
    assert sorted(earlier["census", "member_id"].rows()) == sorted(plain.rejects)
    assert_same_table(result.exposures, plain.table("exposures"))
    assert_same_table(result.summary, plain.summary())
    if plain.pay:
        assert_same_table(result.pay, plain.table("pay"))
    for found, counts in zip(result.manifest["periods"], plain.periods, strict=True):
        for name in ("near_retirement", "unknown_causes"):
            assert found[name] == pytest.approx(counts[name])

    last = Proposed(paths[-1], looked_up(result.multipliers))
    members = plain.kept(last, censuses[-1])
    kept = {who for who, member in members.items() if member.columns["status"] != "dead"}
    rejected = set(result.rejects.filter(census=str(dates[-1]))["member_id"])
    assert rejected <= kept
    impact = {row["scenario"]: row for row in result.impact.to_dicts()}
    scenarios = {"all": last}
    for study in result.multipliers["study"].unique(maintain_order=True)[-1:]:
        highs = result.summary.select("study", "sex", along=pl.lit("age"), key=0, multiplier="high")
        scenarios[study] = Proposed(paths[-1], looked_up(result.multipliers, study))
        scenarios[f"{study} high"] = Proposed(paths[-1], looked_up(highs, study))
    for name, scaled in scenarios.items():
        for figure, total in totals_by(scaled, censuses[-1], rejected, kept).items():
            assert impact[name][figure] == pytest.approx(total, rel=1e-9), name
    valued = as_table(censuses[-1]).filter(pl.col("member_id").is_in(kept - rejected))
    assert purna.value(valued, result.proposed).totals["pvfb"] == pytest.approx(
        impact["all"]["pvfb"]
    )
