"""The short cuts for large censuses change no figure."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import purna
from purna.compiler.sharing import Sharing
from purna.valuation import cells, grouping, tiling
from purna_kernels.machine import fusion
from random_plans import random_basis, random_members
from support import SAMPLE_BASIS, SAMPLE_CENSUS

pytestmark = pytest.mark.filterwarnings("ignore:.*rejected")


@pytest.fixture
def fused(monkeypatch):
    """`fused(work)` does the work with fused loops from the first member on."""

    def with_fused_loops(work):
        made, start = [], fusion.FusedLoops.__init__

        def at_once(loops, *arguments):
            start(loops, *arguments)
            for by_lane in (False, True):
                loops.count(fusion.WORTH_FUSING, by_lane)
            made.append(loops.addresses.any())

        with monkeypatch.context() as patch:
            patch.setattr(fusion.FusedLoops, "__init__", at_once)
            result = work()
        assert made and all(made)
        return result

    return with_fused_loops


@pytest.mark.parametrize("seed", range(200, 208))
def test_fused_loops_agree_with_the_interpreter_to_the_last_bit(basis, fused, seed):
    document = random_basis(seed)
    if seed % 4 == 0:  # fails for some members, and only at some exits
        benefit = document["benefit"][0]
        benefit["amount"] = f"({benefit['amount']}) / (floor(service) != 12)"
    path, rows = basis(document), pl.DataFrame(random_members(seed, 40))
    copies = pl.concat(rows[: 40 - 3 * k] for k in range(11))
    census = copies.with_columns(member_id=pl.int_range(pl.len()).cast(pl.String))

    def value():
        return purna.value(census, path, allow_rejects=len(census), cash_flows=seed % 2 == 1)

    plain, fast = value(), fused(value)
    assert plain.totals["pvfb"] != 0
    for table in ("members", "rejects", "benefits", *["cash_flows", "workforce"] * (seed % 2)):
        assert getattr(fast, table).equals(getattr(plain, table)), table


def test_fused_sweep_and_a_group_too_long_to_fuse(fused, monkeypatch):
    def sweep():
        return purna.sweep(SAMPLE_CENSUS, SAMPLE_BASIS, {"growth": [0.03, 0.06]}).scenarios

    plain = sweep()
    assert fused(sweep).equals(plain)
    monkeypatch.setattr(fusion, "LONGEST", 10)
    assert fused(sweep).equals(plain)


def with_own_increases(seed):
    """A random basis whose increases differ by member and by exit, and are 0 for some members."""
    document = random_basis(seed)
    by = ["exit_service", "duration", "exit_service + age / 9"][seed % 3]
    own = f"max(0, salary - 9000) / 1e5 / (5 + {by})"
    for keys in (document["pension"], *document["benefit"], *document["annuities"].values()):
        for key in {"increase", "deferred_increase"} & keys.keys():
            del keys[key]
    document["pension"] |= {"increase": own, "deferred_increase": f"{own} / 2"}
    rows = pl.DataFrame(random_members(seed, 6) * 10, infer_schema_length=None)
    number = pl.int_range(pl.len())
    return document, rows.with_columns(
        member_id=number, salary=pl.col("salary").cast(float) * (1 + number / 99)
    )


@pytest.mark.parametrize("seed", range(300, 306))
def test_a_members_figures_are_the_same_in_any_company(basis, monkeypatch, seed):
    document, census = with_own_increases(seed)
    plan = purna.load_basis(basis(document if seed % 2 else random_basis(seed)))

    def value(rows):
        return purna.value(rows, plan, allow_rejects=len(rows)).members.sort("member_id")

    together = value(census)
    assert pl.concat([value(census[:7]), value(census[7:])]).sort("member_id").equals(together)
    for few in (0, len(census)):  # every cell is shared; every member has a lane
        monkeypatch.setattr(tiling, "FEW", few)
        assert value(census).equals(together)


@pytest.mark.parametrize("seed", range(320, 329))
def test_own_increases_by_horners_rule_agree_with_the_plain_sum(basis, monkeypatch, seed):
    document, census = with_own_increases(seed)
    path = basis(document)
    fast = purna.value(census, path, allow_rejects=len(census), cash_flows=True)
    monkeypatch.setattr(Sharing, "_has_own_increase", lambda *_: False)
    plain = purna.value(census, path, allow_rejects=len(census), cash_flows=True)
    assert fast.rejects.equals(plain.rejects)
    assert fast.manifest["duration"] == pytest.approx(plain.manifest["duration"], rel=1e-9)
    assert_frame_equal(fast.members, plain.members, rel_tol=1e-9, abs_tol=1e-6)
    assert_frame_equal(fast.cash_flows, plain.cash_flows, rel_tol=1e-9, abs_tol=1e-6)


def test_cohorts_cash_flows_may_come_from_many_chunks(monkeypatch):
    basis = purna.load_basis(SAMPLE_BASIS, {"valuation.cohort": "agency"})
    census = pl.read_parquet(SAMPLE_CENSUS).with_columns(
        pl.col("birth_date", "hire_date").gather(pl.int_range(pl.len()) % 5)
    )
    monkeypatch.setattr(cells, "WORK_AT_ONCE", 1)
    together = purna.value(census, basis, cash_flows=True)
    assert together.members.equals(purna.value(census, basis).members)
    for (agency,), rows in census.partition_by("agency", as_dict=True).items():
        alone = purna.value(rows, basis, cash_flows=True).cash_flows["payments"]
        shared = together.cash_flows.filter(cohort_label=agency)["payments"]
        assert shared.to_list() == pytest.approx(alone.to_list(), rel=1e-12)


@given(st.lists(st.tuples(*[st.sampled_from([0.0, 1.0, -1.0, 2.5, 1e300])] * 3), min_size=1))
def test_rows_are_grouped_by_their_values_even_if_hashes_collide(rows):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grouping, "MIXER", 0)  # every row then has the same hash
        groups = grouping.group_rows(np.array(rows), [0, 2])
    keys = [(row[0], row[2]) for row in rows]
    assert groups.of_row.tolist() == [list(dict.fromkeys(keys)).index(key) for key in keys]
