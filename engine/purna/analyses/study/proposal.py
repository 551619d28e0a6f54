"""The proposed basis, and a basis whose parameters switch between the scenarios of the impact."""

import ast
import copy
import re
from collections.abc import Mapping, Sequence

import polars as pl

from purna.analyses.study.studies import StudiedRate
from purna.basis.document import Document, dump_toml, parse_toml
from purna.basis.schema import Formula
from purna.basis.syntax import parse
from purna.compiler.assumption_rules import TIMINGS
from purna.compiler.load import Basis
from purna.files import store
from purna.names import fold
from purna.results.manifest import basis_files
from purna.scenarios.asking import Scenario
from purna_kernels.survival import ROUNDING

BASE, ALL = "base", "all"  # scenarios
BOUNDS = ("low", "high")  # of a ratio's interval, each of which is a study's scenario too
_COLUMNS: dict[str | None, str] = {"M": "men", "F": "women", None: "no_sex"}
_HEADING = "# Proposed by `purna study`. Each studied rate is scaled by a table of multipliers.\n\n"


def _by_sex(formulas: Mapping[str | None, str]) -> str:
    """A sex that has no formula has the multiplier 1."""
    men, women, no_sex = (formulas.get(sex, "1") for sex in _COLUMNS)
    return f"({men} if sex == 'M' else {women}) if has(sex) else {no_sex}"


def _on_one_line(formula: Formula) -> str:
    return ast.unparse(parse(formula))


def _table(multipliers: pl.DataFrame, along: str) -> str:
    """One study's multipliers as CSV, with a column for each sex, which holds its ends."""
    named = multipliers.with_columns(
        sex=pl.Series([_COLUMNS[sex] for sex in multipliers["sex"]], dtype=pl.String)
    )
    wide = named.pivot("sex", index="key", values="multiplier")
    keys = pl.int_range(pl.min("key"), pl.max("key") + 1, dtype=pl.Int32).alias("key")
    wide = wide.select(keys).join(wide, on="key", how="left", maintain_order="left")
    return wide.select(pl.all().forward_fill().backward_fill()).rename({"key": along}).write_csv()


class _Draft:
    """A basis's document, whose studied rates are being scaled."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self.document: Document = copy.deepcopy(basis.document)
        self._taken: set[str] = set()
        self._entries: dict[int, str] = {}  # the multiplier of each decrement's entry that has one

    def add(self, section: str, name: str, content: object) -> str:
        """Put something into a section under a name that is free, and give that name."""
        name = re.sub(r"[^a-z0-9]+", "_", fold(name)).strip("_")
        name = self._basis.unused_name(name if name[0].isalpha() else f"of_{name}", self._taken)
        self._taken.add(name)
        self.document.setdefault(section, {})[name] = content
        return name

    def add_table(self, study: StudiedRate, multipliers: pl.DataFrame) -> str:
        """Gives the formula that looks the multiplier up."""
        own = multipliers.filter(study=study.name)
        keys = {"keys": [study.along], "outside": "nearest", "csv": _table(own, study.along)}
        table = self.add("tables", f"{study.name}_multipliers", keys)
        return _by_sex({sex: f"{table}.{_COLUMNS[sex]}" for sex in own["sex"].unique()})

    def scale(self, study: StudiedRate, multiplier: str) -> None:
        name = self.add("definitions", f"{study.name}_multiplier", multiplier)
        benefits = self.document["benefit"]
        if study.is_decrement:
            for number, entry in enumerate(self.document["decrement"]):
                if fold(entry["name"]) == fold(study.name):
                    self._entries[number] = name
            return
        if study.benefit is None:
            holder = self.document["pension"]
            for benefit in benefits:  # it only repeats what the spouse takes from [pension]
                life = benefit.get("life", holder.get("life"))
                is_of_spouse = benefit["form"] == "pension" and life == "spouse"
                if is_of_spouse and benefit.get("mortality") == holder["mortality"]:
                    del benefit["mortality"]
        else:
            holder = next(own for own in benefits if own["name"] == study.benefit)
        holder["mortality"] = f"scaled({_on_one_line(holder['mortality'])}, {name})"

    def finish(self) -> Basis:
        entries = self.document.get("decrement", [])
        if self._entries and self._basis.spec.assumptions.decrements_are == "dependent":
            self._scale_together(entries)
        else:
            for number, multiplier in self._entries.items():
                entry = entries[number]
                entry["rate"] = f"scaled({_on_one_line(entry['rate'])}, {multiplier})"
        return self._basis.with_document(self.document)

    def _scale_together(self, entries: Sequence[Document]) -> None:
        """Dependent rates fall in full. Their increases share what is left below a sum of 1."""
        kept, added = self._rates_before(entries), {}
        for number, multiplier in self._entries.items():
            name, rate = entries[number]["name"], kept[number]
            lowered = f"scaled({rate}, min({multiplier}, 1))"
            kept[number] = self.add("definitions", f"{name}_kept", lowered)
            rise = f"max(scaled({rate}, {multiplier}) - {rate}, 0)"
            added[number] = self.add("definitions", f"{name}_rise", rise)
        # Each sum is written once, since a later study scales these rates again, and the size of a
        # formula is limited. Where nothing rises, any share will do.
        left, in_all = f"max(1 - ({' + '.join(kept.values())}), 0)", " + ".join(added.values())
        share = self.add("definitions", "share_of_rises", f"min({left} / max({in_all}, 1e-99), 1)")
        for number, entry in enumerate(entries):
            entry["rate"] = kept[number]
            if number in added:
                entry["rate"] += f" + {share} * {added[number]}"

    def _rates_before(self, entries: Sequence[Document]) -> dict[int, str]:
        """A definition for each dependent entry's present rate. One may fail where earlier timings
        have left nobody, so there it is 0, lest the others fail through their common factor."""
        names: dict[int, str] = {}
        for timing in TIMINGS:
            earlier = " + ".join(names.values())
            for number, entry in enumerate(entries):
                if entry.get("timing", "mid") == timing:
                    rate = _on_one_line(entry["rate"])
                    if earlier and isinstance(entry["rate"], str):
                        rate = f"({rate}) if 1 - ({earlier}) > {ROUNDING} else 0"
                    names[number] = self.add("definitions", f"{entry['name']}_rate_before", rate)
        return names


def proposed_basis(
    basis: Basis, studies: Sequence[StudiedRate], multipliers: pl.DataFrame
) -> Basis:
    """The basis with the rates of some studies times their multipliers."""
    draft = _Draft(basis)
    for study in studies:
        draft.scale(study, draft.add_table(study, multipliers))
    return draft.finish()


def proposed_files(proposed: Basis) -> dict[str, bytes]:
    """A folder in which the proposed basis stands alone, beside any files that it names."""
    entrants = proposed.spec.projection.entrants
    if entrants is not None and store.kind_of(proposed.path_of(entrants)) == "file":
        proposed = proposed.with_entrants()
    files = basis_files(proposed)
    document = parse_toml(files["basis.toml"].decode(), proposed.name)
    named = {k: data for k, data in files.items() if not k.startswith(("as_written", "extended/"))}
    return named | {"basis.toml": (_HEADING + dump_toml(document, multiline=True)).encode()}


def scenario_of(study: str, multipliers: pl.DataFrame) -> str:
    """The name of the scenario with one study's proposal: the study's, unless another has that."""
    bounds = (f"{own} {bound}" for own in multipliers["study"].unique() for bound in BOUNDS)
    return f"{study} alone" if study in (BASE, ALL, *bounds) else study


def impact_scenarios(
    basis: Basis, studies: Sequence[StudiedRate], multipliers: pl.DataFrame, summary: pl.DataFrame
) -> tuple[Basis, list[Scenario]]:
    """One basis for all the scenarios, so that they are compiled once and valued together."""
    draft = _Draft(basis)
    alone, bounds = {}, []
    for study in studies:
        own = summary.filter(study=study.name)
        switch = draft.add("parameters", f"{study.name}_is_proposed", 0)
        flat = {s: draft.add("parameters", f"{study.name}_{_COLUMNS[s]}", 1) for s in own["sex"]}
        looked_up = draft.add_table(study, multipliers)
        draft.scale(study, f"({looked_up}) if {switch} else ({_by_sex(flat)})")
        alone[scenario_of(study.name, multipliers)] = {switch: 1}
        for bound in BOUNDS:
            settings = {flat[sex]: figure or 1 for sex, figure in own["sex", bound].iter_rows()}
            bounds.append(Scenario(f"{study.name} {bound}", settings))
    together = {name: on for settings in alone.values() for name, on in settings.items()}
    each = (Scenario(name, settings) for name, settings in alone.items())
    return draft.finish(), [Scenario(BASE, {}), *each, Scenario(ALL, together), *bounds]
