import json
import os
import re
import shutil
import zipfile

import polars as pl
import pytest
from playwright.sync_api import sync_playwright
from python_calamine import CalamineWorkbook

import purna
from purna.analyses.report.workflow import make_report
from purna.reporting.language import Language
from purna.results.stored import Stored
from purna.runs.options import Options
from support import PENSIONER, PLAIN, SAMPLE_BASIS, SAMPLE_CENSUS, people, run

HOSTILE = "=1+1<script>document.title='run'</script><img src=//127.0.0.1:9/x>$\\frac$"
KINDS = ("valuation", "sweep", "comparison", "reconciliation")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    census, basis = folder / "census.parquet", folder / "basis.toml"
    pl.read_parquet(SAMPLE_CENSUS)[:300].with_columns(
        agency=pl.col("agency").replace("health", HOSTILE[:70])
    ).write_parquet(census)
    quoted = json.dumps(HOSTILE)
    basis.write_text(
        SAMPLE_BASIS.read_text()
        .replace('"Sample plan"', f'{quoted}\ncohort = "agency"')
        .replace('"refund"', quoted)
    )
    run(
        "value",
        census,
        "--basis",
        basis,
        "--cash-flows",
        "--set",
        "funding.assets=1e10",
        "--out",
        folder / "valuation",
    )
    run(
        "sweep",
        census,
        "--basis",
        basis,
        "--sensitivities",
        "--by",
        "agency",
        "--out",
        folder / "sweep",
    )
    run(
        "compare",
        census,
        "--basis",
        basis,
        "--with",
        basis,
        "--set-new",
        "accrual=0.02",
        "--out",
        folder / "comparison",
    )
    run("synth", "--next-year", census, "--basis", basis, "--out", folder / "next.parquet")
    run(
        "reconcile",
        census,
        folder / "next.parquet",
        "--old-basis",
        basis,
        "--new-basis",
        basis,
        "--set-new",
        "valuation.date=2026-12-31",
        "--out",
        folder / "reconciliation",
    )
    return folder


@pytest.mark.slow
def test_pages_in_a_browser(results):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    expected = {
        "valuation": "Members by age and sex",
        "sweep": "Discount rate up 1 point",
        "comparison": "Gainers and losers",
        "reconciliation": "IAS 19 / PSAK 219",
    }
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        for kind in KINDS:
            run("report", results / kind, "--out", results / f"{kind}.html")
            page.goto((results / f"{kind}.html").as_uri())
            text = page.inner_text("body")
            assert page.inner_text("h1") == HOSTILE and page.locator("script").count() == 0
            assert expected[kind] in text and "X00000" not in text
            assert (
                json.loads((results / kind / "manifest.json").read_text())["inputs"]["census"][
                    "files"
                ][0]["sha256"]
                in text
            )
            assert page.evaluate(
                "document.images.length > 1 && [...document.images].every(i => i.naturalWidth > 0)"
            )
            for width in (1280, 375):
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert all(url.startswith(("file:", "data:")) for url in requests)


@pytest.mark.parametrize("kind", KINDS)
def test_workbook(results, kind):
    run("report", results / kind, "--out", results / f"{kind}.xlsx", "--members", 3)
    book = CalamineWorkbook.from_path(results / f"{kind}.xlsx")
    summary = book.get_sheet_by_name("Summary").to_python()
    assert summary[0][0] == HOSTILE
    with zipfile.ZipFile(results / f"{kind}.xlsx") as archive:
        assert not any(
            re.search(rb"<f>(?!SUM\([A-Z0-9:,]+\)</f>)|hyperlink r", archive.read(name))
            for name in archive.namelist()
            if "worksheets" in name
        )
    totals = json.loads((results / kind / "manifest.json").read_text()).get("totals")
    if kind in ("valuation", "reconciliation"):
        assert summary[5][1] == pytest.approx(
            totals["liability_puc" if kind == "valuation" else "opening"], rel=1e-14
        )
        assert "X00000" in str(book.get_sheet_by_name("Individuals").to_python())


def test_cells_quoted_in_warnings_are_personal_data(basis, tmp_path):
    census, out, page = tmp_path / "c.csv", tmp_path / "out", tmp_path / "report.html"
    census.write_text(
        "member_id,note,birth_date,hire_date,salary\n1,,03/04/1980,25/01/2005,9\n,O'Dea,,,55555\n"
    )
    run("value", census, "--basis", basis(), "--out", out)
    for options, shown in (([], False), (["--members", 1], True)):
        run("report", out, "--out", page, *options)
        assert [cell in page.read_text() for cell in ("55555", "03/04/1980")] == [False, shown]


def test_report_does_not_replace_its_census(tmp_path):
    pl.read_parquet(SAMPLE_CENSUS)[:5].write_excel(census := tmp_path / "census.xlsx")
    run("value", census, "--basis", SAMPLE_BASIS, "--out", tmp_path / "out")
    before = census.read_bytes()
    run("report", tmp_path / "out", "--census", census, "--out", census, status=1)
    assert census.read_bytes() == before


def test_comparison_of_nobody(basis, tmp_path):
    census, path, out = tmp_path / "c.csv", basis(), tmp_path / "out"
    census.write_text("member_id,age,service,salary\n1,40,5,-1\n")
    run("compare", census, "--basis", path, "--with", path, "--out", out, "--allow-rejects", 1)
    run("verify", out)
    run("report", out, "--members", 1, "--out", tmp_path / "report.html")
    assert "salary is -1" in (tmp_path / "report.html").read_text()


def rows_of(workbook, sheet):
    cells = CalamineWorkbook.from_path(workbook).get_sheet_by_name(sheet).to_python()
    return {row[0]: [cell for cell in row[1:] if cell != ""] for row in cells}


def test_averages_funding_and_sample_rates(basis, tmp_path):
    path = basis(
        PENSIONER,
        benefit=[*PLAIN["benefit"], *PENSIONER["benefit"]],
        assumptions={"discount_rate": "0.02 if time < 1 else 0.08", "discount_rate_is": "forward"},
        decrement=[{"name": "withdrawal", "rate": "0.1 if sex == 'M' and age < 40 else 0.05"}],
        funding={"assets": 100},
    )
    census = people({"age": 30.0, "service": 2.0, "count": 3}, {"salary": 2000.0})
    purna.value(census, path, out=tmp_path / "out")
    run("report", tmp_path / "out", "--out", book := tmp_path / "report.xlsx")
    assert rows_of(book, "Members")["Active"] == [4, 35, 4, 1250]
    assert rows_of(book, "Funding")["Less assets"] == [-100]
    assumed = rows_of(book, "Assumptions")
    assert assumed["Withdrawal, men"] == pytest.approx([0.1] * 3 + [0.05] * 5)
    assert assumed["Spot rate"][:2] == pytest.approx([0.02, (1.02 * 1.08) ** 0.5 - 1])
    assert assumed["Life expectancy in years"] == [pytest.approx(0.5 + 0.9 + 0.72 + 0.36)]


@pytest.mark.parametrize("kind", KINDS)
def test_no_english_is_left_in_an_indonesian_report(results, kind):
    """But for the user's names, warnings, and the record of the inputs."""
    report, language = make_report(Stored(results / kind), 0, None, Options()), Language("id")
    texts = [report.subtitle, *(label for label, _ in report.headlines)]
    for section in report.sections[:-2]:
        texts.append(section.title)
        for block in section.blocks:
            texts += [block] if isinstance(block, str) else [block.title]
            texts += [*getattr(block, "headers", ()), *getattr(block, "series", ())]
            texts += [row[0] for row in getattr(block, "rows", ())]
    shown = " | ".join(map(language.show, texts))
    assert not re.findall(r"(?i)\b(?:the|of|and|by|liability|cost|year|closing)\b[^|]*", shown)


def test_an_indonesian_report_says_that_a_model_translated_it(results):
    run("report", results / "sweep", "--out", page := results / "id.html", "--language", "id")
    assert '<html lang="id">' in page.read_text() and "model bahasa" in page.read_text()
