"""The report of a study, for those who are to adopt new assumptions."""

import datetime
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from purna.analyses.study.credibility import FEWEST_EXITS
from purna.analyses.study.pay_report import pay_section
from purna.analyses.study.proposal import ALL, BASE, BOUNDS, scenario_of
from purna.analyses.study.rates_chart import rates_by_key, rates_picture, rates_table, sex_name
from purna.analyses.study.studies import GENERAL_MORTALITY
from purna.phrases import tr
from purna.reporting.document import Block, Chart, Headlines, Report, Section, Table
from purna.reporting.figures import Cell, Money, Number, Share, Year, change, head_count
from purna.reporting.groups import cohort_name, group_name
from purna.results.stored import Stored
from purna.wording import cause_name, figure_name, main_figure, status_name, unit_for

LITTLE_CREDIBILITY = 0.3  # below which the data is said to be too little


@dataclass(frozen=True)
class StudyResult:
    """A study's manifest and tables, as stored or as the API gives them."""

    manifest: Mapping[str, Any]
    exposures: pl.DataFrame
    summary: pl.DataFrame
    multipliers: pl.DataFrame
    impact: pl.DataFrame

    @property
    def figure(self) -> str:
        return main_figure(self.impact.columns)

    @property
    def costs(self) -> list[str]:
        """The main figure, and its method's normal cost."""
        return list(dict.fromkeys([self.figure, self.figure.replace("liability", "normal_cost")]))

    def effect(self, scenario: str, figure: str = "") -> tuple[Money, Share]:
        """What a scenario adds to a figure, by default the main one."""
        figures = dict(self.impact["scenario", figure or self.figure].rows())
        added = figures[scenario] - figures[BASE]
        return Money(added, signed=True), change(added, figures[BASE])

    def is_proposed(self, study: str) -> bool:
        return study in self.multipliers["study"]


def study_name(study: str) -> str:
    if study == GENERAL_MORTALITY:
        return tr("Mortality after service")
    if study.startswith("benefit.") and study.endswith(".mortality"):
        benefit = study.removeprefix("benefit.").removesuffix(".mortality")
        return tr("Mortality under “{benefit}”", benefit=benefit.replace("_", " "))
    return cause_name(study)


def _cost(result: StudyResult, scenario: str) -> str:
    """What a scenario does to the main figure, as the end of a sentence."""
    added, part = result.effect(scenario)
    value = added.value or 0.0
    size, unit = unit_for(10 * value)
    amount = tr("{a}", a=Number(abs(value) / size, 1 if unit else 0))
    if unit:
        amount = tr("{a} {b}", a=amount, b=unit)
    if currency := result.manifest["currency"]:
        amount = tr("{a} {b}", a=currency, b=amount)
    figure = tr("the value of all benefits") if result.figure == "pvfb" else tr("the liability")
    if value == 0:
        return tr("leaves {figure} as it is", figure=figure)
    if value > 0:
        return tr("raises {figure} by {amount} ({share})", figure=figure, amount=amount, share=part)
    return tr("lowers {figure} by {amount} ({share})", figure=figure, amount=amount, share=part)


def verdict(result: StudyResult, study: str) -> str:
    """What changes and what that costs, or else why nothing does."""
    own, name = result.summary.filter(study=study), study_name(study)
    if study in result.manifest["unseen"]:
        return tr(
            "{name}: too many exits have no known cause for these to be counted, so the present "
            "rates stay.",
            name=name,
        )
    if own.is_empty():
        return tr("{name}: nobody was exposed to it, so the present rates stay.", name=name)
    changes = [
        tr("{sex} {change}", sex=sex_name(sex), change=Share(level - 1, signed=True))
        for sex, level in own["sex", "level"].rows()
    ]
    return tr(
        "{name}: the exits came to {actual}, against {expected} expected. The proposal moves the "
        "rates' level ({changes}), which {cost}.",
        name=name,
        actual=head_count(sum(own["actual"])),
        expected=head_count(sum(own["expected"])),
        changes=changes,
        cost=_cost(result, scenario_of(study, result.multipliers)),
    )


def _reliability(result: StudyResult, study: str) -> Iterator[str]:
    """For each sex, how far the data can be trusted."""
    shaped = {(own["study"], own["sex"]) for own in result.manifest["graduations"]}
    for of in result.summary.filter(study=study).iter_rows(named=True):
        figures = {
            "sex": sex_name(of["sex"]),
            "actual": head_count(of["actual"]),
            "needed": Number(of["full_credibility"]),
            "weight": Share(of["credibility"], 0),
        }
        if of["credibility"] == 1:
            text = tr("{sex}: the {actual} exits are fully credible.", **figures)
        elif of["credibility"] < LITTLE_CREDIBILITY:
            text = tr(
                "{sex}: there is too little data. Full credibility takes {needed} exits and there "
                "were {actual}, so they count for only {weight}, and the present rates for the "
                "rest.",
                **figures,
            )
        else:
            text = tr(
                "{sex}: the data is partly credible. Full credibility takes {needed} exits and "
                "there were {actual}, so they count for {weight}.",
                **figures,
            )
        if (study, of["sex"]) not in shaped and of["actual"]:
            flat = tr(
                "A new shape takes {fewest} exits, at three ages or lengths of service, so the "
                "rates all move alike.",
                fewest=FEWEST_EXITS,
            )
            text = tr("{a} {b}", a=text, b=flat)
        yield text


def ratios_table(result: StudyResult) -> Table:
    rows: list[list[Cell]] = [
        [
            *(study_name(of["study"]), sex_name(of["sex"])),
            *(head_count(of["actual"]), head_count(of["expected"])),
            *(Share(of[name], 0) for name in ("ratio", "weighted_ratio", "low", "high")),
            Share(of["credibility"], 0),
            Share(of["level"] if result.is_proposed(of["study"]) else None, 0),
        ]
        for study in result.manifest["studies"]
        for of in result.summary.filter(study=study).iter_rows(named=True)
    ]
    headers = [tr("Study"), tr("Sex"), tr("Actual"), tr("Expected"), tr("Ratio")]
    headers += [tr("Weighted"), tr("Low"), tr("High"), tr("Credibility"), tr("New level")]
    return Table(tr("Actual against expected exits"), headers, rows)


def impact_table(result: StudyResult) -> Table:
    figure, *cost = result.costs
    rows: list[list[Cell]] = []
    for study in filter(result.is_proposed, result.manifest["studies"]):
        own, alone = result.summary.filter(study=study), scenario_of(study, result.multipliers)
        # A ratio of 0 is not priced, which is not to say that it would cost nothing.
        bounds = (result.effect(f"{study} {b}")[1] if own[b].sum() else None for b in BOUNDS)
        costs = (result.effect(alone, name)[1] for name in cost)
        rows.append([study_name(study), *result.effect(alone), *bounds, *costs])
    costs = (result.effect(ALL, name)[1] for name in cost)
    rows.append([tr("All together"), *result.effect(ALL), None, None, *costs])
    headers = [tr("Proposal"), tr("Change"), tr("As a share")]
    headers += [tr("At the low ratio"), tr("At the high ratio")]
    headers += [figure_name(name, with_method=False) for name in cost]
    title = tr("What each proposal changes: {figure}", figure=figure_name(figure))
    return Table(title, headers, rows, [len(rows) - 1])


def overview(result: StudyResult) -> list[Block]:
    """The findings in a page, which the terminal shows too."""
    whole = tr("Adopting all the proposed rates {cost}.", cost=_cost(result, ALL))
    thin = result.summary.filter(pl.col("credibility") < LITTLE_CREDIBILITY)["study"]
    blocks: list[Block] = [whole, *(verdict(result, study) for study in result.manifest["studies"])]
    if names := [study_name(study) for study in result.manifest["studies"] if study in thin]:
        text = tr(
            "There is too little data, for one sex or both, to rely on: {names}.", names=names
        )
        blocks.append(text)
    return [*blocks, ratios_table(result), impact_table(result)]


def _ratio_by_year(name: str, exposures: pl.DataFrame) -> Chart:
    sums = exposures.group_by("sex", "year").agg(pl.sum("weighted_actual", "weighted_expected"))
    ratios = sums.filter(pl.col("weighted_expected") > 0).select(
        "sex", "year", ratio=pl.col("weighted_actual") / pl.col("weighted_expected")
    )
    years = sorted(set(exposures["year"]))
    series: dict[str, list[float | None]] = {}
    for own in ratios.sort("sex").partition_by("sex"):
        series[sex_name(own["sex"][0])] = list(map(dict(own["year", "ratio"].rows()).get, years))
    series[tr("As assumed")] = [1.0] * len(years)
    title = tr("{name}: actual over expected, year by year", name=name)
    return Chart(title, "lines", years, series, tr("Weighted ratio"), tr("Year"), Share, True)


def _by_group(name: str, exposures: pl.DataFrame, by: str) -> Table:
    figures = ("actual", "expected", "weighted_actual", "weighted_expected")
    sums = exposures.group_by("group").agg(pl.sum(*figures)).filter(pl.col("weighted_expected") > 0)
    rows: list[list[Cell]] = [
        [
            *(group_name(group), head_count(actual), head_count(expected)),
            *(Share(actual / expected, 0), Share(weighted_actual / weighted_expected, 0)),
        ]
        for group, actual, expected, weighted_actual, weighted_expected in sums.sort("group").rows()
    ]
    title = cohort_name(by)
    headers = [title.heading, tr("Actual"), tr("Expected"), tr("Ratio"), tr("Weighted")]
    heading = tr("{name}, by {group}", name=name, group=title.in_a_sentence)
    return Table(heading, headers, rows, page_rows=30)


def _study_section(result: StudyResult, study: str, along: str) -> Section:
    name, exposures = study_name(study), result.exposures.filter(study=study)
    section = Section(name, [verdict(result, study)])
    if study in result.manifest["unseen"] or study not in result.summary["study"]:
        return section
    confidence = result.manifest["basis"]["study"]["confidence"]
    rates = rates_by_key(exposures, result.multipliers.filter(study=study), along, confidence)
    title = tr("{name}: the rates seen, present and proposed", name=name)
    section.blocks += [
        *_reliability(result, study),
        rates_picture(title, rates, along, confidence),
        _ratio_by_year(name, exposures),
        rates_table(tr("{name}: rates", name=name), rates, along),
    ]
    if result.manifest["by"]:
        section.blocks.append(_by_group(name, exposures, result.manifest["by"]))
    return section


def impossible_exits(exposures: pl.DataFrame) -> list[Block]:
    found = exposures.filter(pl.col("unexpected") > 0).group_by("study", "status")
    sums = found.agg(
        pl.sum("unexpected"),
        *(pl.min(key).alias(f"least {key}") for key in ("age", "service")),
        *(pl.max(key).alias(f"most {key}") for key in ("age", "service")),
    )
    if sums.is_empty():
        return [tr("Nobody left by a cause whose rate for them is 0.")]
    rows: list[list[Cell]] = [
        [
            *(study_name(of["study"]), status_name(of["status"]), head_count(of["unexpected"])),
            *(f"{of[f'least {key}']}–{of[f'most {key}']}" for key in ("age", "service")),
        ]
        for of in sums.sort("study", "status").iter_rows(named=True)
    ]
    headers = [tr("Study"), tr("Status"), tr("Exits"), tr("Age"), tr("Service")]
    text = tr(
        "These members left by a cause whose rate for them is 0. No multiplier can change that, so "
        "they are in no ratio and no proposal. Check their records, or the rule in the basis."
    )
    return [text, Table(tr("Exits at a rate of 0"), headers, rows)]


def left_out(manifest: Mapping[str, Any]) -> list[Block]:
    figures = ("near_retirement", "active_exits", "unknown_causes", "unknown_inactive")
    rows: list[list[Cell]] = [
        [Year(period["year"]), *(head_count(period[name]) for name in figures)]
        for period in manifest["periods"]
    ]
    headers = [tr("Year"), tr("Left out near retirement"), tr("Active members' exits")]
    headers += [tr("Of unknown cause"), tr("Inactive members gone, cause unknown")]
    blocks: list[Block] = [Table(tr("The years studied"), headers, rows)]
    if causes := manifest["other_causes"]:
        rows = [[cause_name(cause), head_count(count)] for cause, count in causes.items()]
        blocks.append(Table(tr("Exits that are in no study"), [tr("Cause"), tr("Exits")], rows))
    if absent := manifest["absent"]:
        rows = [[status_name(status), count] for status, count in absent.items()]
        title = tr("Rows of members who have gone, in all the censuses")
        blocks.append(Table(title, [tr("Status"), tr("Rows")], rows))
    return blocks


def _method(manifest: Mapping[str, Any]) -> list[Block]:
    keys = manifest["basis"]["study"]
    weight = keys.get("weight")
    return [
        tr(
            "Each year's members are followed from one census to the next. The ratio is that of "
            "the exits seen to those that the present rates expect. The weighted ratio counts each "
            "member by {weight}, and the truth lies between its low and its high with a confidence "
            "of {confidence}. Data is fully credible where that interval is within {margin}.",
            weight=tr("the value of their benefits") if weight is None else f"“{weight}”",
            confidence=Share(keys["confidence"], 0),
            margin=Share(keys["margin"], 0),
        ),
        tr(
            "The proposed rates take their shape from the numbers of exits, smoothed by the "
            "Whittaker-Henderson method, and their level from the weighted ratio. So they can lie "
            "off the crude rates, which count everyone alike. They move from the present rates "
            "only as far as the data is credible. Active members within a year of the retirement "
            "age are left out, since leaving by choice cannot there be told from leaving by rule."
        ),
    ]


def study_report(stored: Stored) -> Report:
    manifest = stored.manifest
    result = StudyResult(
        manifest, *map(stored.read, ("exposures", "summary", "multipliers", "impact"))
    )
    totals, name = manifest["totals"], figure_name(result.figure, with_method=False)
    added, part = result.effect(ALL)
    headlines: Headlines = [
        (tr("{figure}, at present", figure=name), Money(totals["base"][result.figure])),
        (tr("{figure}, as proposed", figure=name), Money(totals["proposed"][result.figure])),
        (tr("Change"), added),
        (tr("As a share"), part),
    ]
    dates = (datetime.date.fromisoformat(manifest[k]) for k in ("opening_date", "valuation_date"))
    return Report.of(
        manifest,
        tr("Experience from {start} to {end}", start=next(dates), end=next(dates)),
        headlines,
        Section(tr("Findings"), overview(result)),
        *(_study_section(result, study, along) for study, along in manifest["studies"].items()),
        pay_section(stored.read("pay")),
        Section(tr("Exits taken to be impossible"), impossible_exits(result.exposures)),
        Section(tr("Method"), [*_method(manifest), *left_out(manifest)]),
    )
