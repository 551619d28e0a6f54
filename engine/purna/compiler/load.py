"""Loading a basis with its tables, and checking all that can be checked without a census."""

import copy
import hashlib
import json
import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import polars as pl

from purna import limits
from purna.basis import checks
from purna.basis.document import Document, dump_toml, move_dates, parse_toml, to_spec, with_settings
from purna.basis.doubts import basis_doubts, doubt_of_table
from purna.basis.extending import Chain, path_beside, read_chain
from purna.basis.reads import names_read
from purna.basis.schema import BasisFile, Benefit, MeanOf, TableKeys
from purna.basis.table_reading import read_any_table
from purna.basis.tables import BasisTable, check_scales, make_table
from purna.basis.tranches import expand, unused_tranches
from purna.compiler.defaults import formulas_before_means, mean_table, means_identity
from purna.compiler.needs import statuses_that_need
from purna.compiler.rules import Rules
from purna.dates import valuation_date_after
from purna.doubts import Doubt
from purna.errors import InputError, suggest
from purna.files import store
from purna.forking import refuse_if_forked
from purna.group_key import GroupKey
from purna.names import column_name, fold

BUILT_IN = {"tmi4": Path(__file__).parents[1] / "basis" / "data" / "tmi4.csv"}


def _as_document(spec: BasisFile) -> Document:
    """Every key that has a value."""

    def pruned(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: pruned(item) for key, item in value.items() if item is not None}
        return list(map(pruned, value)) if isinstance(value, list | tuple) else value

    document: Document = pruned(msgspec.to_builtins(spec))
    return document


class Basis:
    """A plan's rules and assumptions. Make one with `load_basis`.

    `document` and `written` hold the keys as the user gave them. `spec` is what is valued: there,
    each tranche of a benefit is a plain benefit of its own.
    """

    def __init__(
        self,
        name: str,
        text: str,
        settings: Mapping[str, Any],
        files: Mapping[str, bytes] | None = None,
        chain: Chain | None = None,
        by: GroupKey | None = None,
    ) -> None:
        """`text` is the whole basis, and `chain` the files that it was read from, if any."""
        refuse_if_forked()
        self.name = name
        self.text = text
        self.chain = chain or Chain.of_text(name, text)
        self.settings = dict(settings)
        self.origins = self.chain.origins.with_settings(settings)
        with self.origins.naming_the_file():
            self._load(files, by)

    def _load(self, files: Mapping[str, bytes] | None, by: GroupKey | None) -> None:
        name, text = self.name, self.text
        self.document = with_settings(parse_toml(text, name), self.settings, name)
        self.written = spec = to_spec(self.document, name)
        checks.check(spec, name)
        self._by = by
        self.group_key = by or GroupKey.cohort(name, spec.valuation.cohort)
        self._table_doubts: list[tuple[str, Doubt]] = []
        self.files: dict[str, bytes] = {}  # by the paths that the basis gives
        self.tables = {
            table: self._table(table, options, files or {})
            for table, options in ({key: TableKeys() for key in BUILT_IN} | spec.tables).items()
        }
        check_scales(name, self.tables)
        self.spec = spec = expand(self.written, self.tables)
        if spec is not self.written:
            checks.check(spec, name)
        self._note_what_is_read(Rules)

    def _table(self, name: str, options: TableKeys, known_files: Mapping[str, bytes]) -> BasisTable:
        """Read a table, and note its file and its doubts."""
        if options.file is not None:
            source = self.path_of(options.file)
            data = known_files.get(options.file) or self._read(f"tables.{name}.file", source)
            self.files[options.file] = data
        elif options.csv is not None:
            origin = self.origins.of(f"tables.{name}.csv")
            source, data = f"{origin.file} ({origin.place})", options.csv.encode()
        else:
            source, data = f"the built-in {name}", BUILT_IN[name].read_bytes()
        read = read_any_table(data, source, self.written, name, options)
        if options.select_years is None:
            options = msgspec.structs.replace(options, select_years=read.select_years)
        self._table_doubts += [(name, doubt) for doubt in read.doubts]
        return make_table(name, self.name, source, read, options)

    def _without_a_census(self, group_key: GroupKey | None = None) -> Rules:
        return self._reader(
            self.name, self.spec, self.tables, group_key=group_key, cash_flows=True, statement=True
        )

    def _note_what_is_read(self, reader: type[Rules]) -> None:
        """What a census must be opened with, for rules of this kind."""
        self._reader = reader
        spec, rules = self.spec, self._without_a_census(self.group_key)
        self._formula_doubts = list(rules.resolver.doubts.values())
        self.kinds = rules.wanted()
        self.yielding = sorted(rules.columns.yielding)
        self.maybe_dates = rules.columns.maybe_dates()
        self.only_tested = rules.columns.only_tested()
        self.codes = {*rules.columns.spellings, *rules.look_ups.words()}
        self.codes |= {fold(str(code)) for codes in spec.checks.codes.values() for code in codes}
        self.group_column = rules.member.group_column
        self.optional_columns = rules.columns.optional
        self._keys_of_means = rules.columns.keys_of_means
        self._needed_by = statuses_that_need(rules) if spec.defaults else None

    @cached_property
    def statuses_that_read(self) -> dict[str, frozenset[str]]:
        """For each census column, the folded statuses that read it, be it only for a default."""
        return statuses_that_need(self._without_a_census(), for_defaults=True)

    @property
    def averaged(self) -> list[str]:
        """The columns whose default is a mean."""
        defaults = self.spec.defaults.items()
        return [column_name(name) for name, default in defaults if isinstance(default, MeanOf)]

    @cached_property
    def read_for_means(self) -> list[str]:
        """The parameters, tables and so on that can bear on the means of the defaults."""
        formulas = formulas_before_means(self.spec) if self.averaged else []
        return names_read(self.spec, self.tables, formulas)

    @cached_property
    def means_identity(self) -> str:
        """What two bases share if their defaults have the same means in any census."""
        return means_identity(self.spec, self.tables, self._needed_by or {})

    @property
    def own_names(self) -> set[str]:
        """Those of its parameters, definitions, indices and tables."""
        spec = self.spec
        return {*spec.parameters, *spec.definitions, *spec.indices, *self.tables}

    def unused_name(self, name: str, taken: Collection[str] = ()) -> str:
        """A name for a parameter, definition or table of purna's own. It yields to the user's
        names, and to those already `taken`."""
        named = {*self.own_names, *self.spec.accounts, *self.spec.derived, *self.kinds, *taken}
        while name in named:
            name += "_"
        return name

    def __repr__(self) -> str:
        return f"<Basis {self.name}>"

    @property
    def doubts(self) -> list[Doubt]:
        """Those that the basis raises alone. A run adds those that need the census."""
        found = [
            *self.chain.doubts,
            *(doubt_of_table(d, self.spec, self.tables, name) for name, d in self._table_doubts),
            *basis_doubts(self.name, self.spec, self.tables, self.settings),
            *self._formula_doubts,
            *unused_tranches(self.name, self.written, self.spec, self.tables, self.settings),
            *self._idle_defaults(),
        ]
        return [replace(d, message=self.origins.in_message(d.message)) for d in found]

    def _idle_defaults(self) -> list[Doubt]:
        return [
            Doubt(
                f"idle_default.{column_name(name)}",
                f"{self.name}, at defaults.{name}: no member's figures depend on this column, so "
                f"the default fills nothing. {suggest(name, self.statuses_that_read)}",
            )
            for name in self.spec.defaults
            if column_name(name) not in (*self.statuses_that_read, *self._keys_of_means)
        ]

    @property
    def warnings(self) -> list[str]:
        """The messages of the doubts that are not acknowledged."""
        return [d.message for d in self.doubts if not d.is_among(self.spec.checks.acknowledged)]

    def path_of(self, file: str) -> str:
        return path_beside(self.name, file)

    @property
    def input_files(self) -> list[str]:
        """The addresses of this basis, of those that it extends, and of the files that it names."""
        named = filter(None, [*self.files, self.spec.projection.entrants])
        return [*self.chain.files, *map(self.path_of, named)]

    def _read(self, place: str, source: str) -> bytes:
        if "\0" in source or store.kind_of(source) != "file":
            fix = "Paths are relative to the basis file."
            raise InputError(self.name, place, f"there is no file {source}.", fix)
        return store.read_bytes(source, limits.TABLE_BYTES)

    def with_settings(self, settings: Mapping[str, Any]) -> "Basis":
        """This basis with parameters or dotted keys changed."""
        merged = {**self.settings, **settings}
        return Basis(self.name, self.text, merged, self.files, self.chain, self._by)

    def grouped_by(self, column: str | None) -> "Basis":
        """This basis with its figures split by a column, or not at all, and not by cohort."""
        by = GroupKey(column)
        return Basis(self.name, self.text, self.settings, self.files, self.chain, by)

    def years_later(self, years: int) -> "Basis":
        """This basis at another year's date. Only a first increase that is a date moves with it."""
        document = copy.deepcopy(self.document)
        move_dates(document, valuation_date_after(self.written.valuation.date, years), years)
        return self.with_document(document)

    def read_by(self, kind: type[Rules]) -> "Basis":
        """This basis for a kind of rules that reads more of a census than a valuation does."""
        basis = copy.copy(self)
        for cached in ("statuses_that_read", "means_identity"):
            vars(basis).pop(cached, None)
        with self.origins.naming_the_file():
            basis._note_what_is_read(kind)
        return basis

    def with_entrants(self) -> "Basis":
        """This basis with any file of entrants among its `files`. Only a projection needs it."""
        basis, file = copy.copy(self), self.spec.projection.entrants
        if file is not None:
            basis.files = self.files | {file: self._read("projection.entrants", self.path_of(file))}
        return basis

    def with_document(
        self, document: Document, files: Mapping[str, bytes] | None = None
    ) -> "Basis":
        """Another basis in this one's place, made by editing its document."""
        known, chain = {**self.files, **(files or {})}, replace(self.chain, doubts=())
        return Basis(self.name, dump_toml(document), {}, known, chain, self._by)

    def rules(
        self,
        census_name: str,
        columns: Collection[str] | None,
        kind: type[Rules] = Rules,
        means: Mapping[str, pl.DataFrame] | None = None,
        **options: Any,
    ) -> Rules:
        """The formulas, for a census with these columns, and with these `means` of them."""
        tables = [mean_table(column, frame) for column, frame in (means or {}).items()]
        if columns is not None:  # a column that has a default may be wholly empty
            columns = dict.fromkeys([*columns, *map(column_name, self.spec.defaults)])
        with self.origins.naming_the_file():
            rules = kind(
                self.name,
                self.spec,
                self.tables | {table.name: table for table in tables},
                census_name=census_name,
                columns=columns,
                needed_by=self._needed_by,
                optional=self.optional_columns,
                group_key=self.group_key,
                **options,
            )
        rules.graph.origins = self.origins
        return rules

    def resolved(self) -> dict[str, Any]:
        """Every key after the settings, with its default where it has one."""
        document = _as_document(self.written)
        for benefit in document["benefit"]:
            benefit.setdefault("attribution", "service")
        return document

    def expanded(self) -> dict[str, Any]:
        """`spec` as a document, which has no tranches and the same figures."""
        document = _as_document(self.spec)
        document["benefit"] = [
            {key: value for key, value in benefit.items() if key in Benefit.__struct_fields__}
            for benefit in document["benefit"]
        ]
        return document

    def hashes(self) -> dict[str, Any]:
        def sha256(data: bytes) -> str:
            return hashlib.sha256(data).hexdigest()

        resolved = self.resolved()
        for table in resolved["tables"].values():  # a table is the same wherever it is kept
            if "file" in table:
                table["file"] = sha256(self.files[table["file"]])
        own, *extended = ((file, sha256(text.encode())) for file, text in self.chain.files.items())
        return {
            "basis": own[1],
            **({"extends": dict(extended)} if extended else {}),
            "resolved_basis": sha256(json.dumps(resolved).encode()),
            "tables": {file: sha256(data) for file, data in self.files.items()},
        }


BasisSource = Basis | str | os.PathLike[str]


def load_basis(path: str | os.PathLike[str], settings: Mapping[str, Any] | None = None) -> Basis:
    """Read and check a basis. `settings` changes parameters or dotted keys, as `--set` does."""
    name = os.fspath(path)
    chain = read_chain(name)
    return Basis(name, chain.text, settings or {}, chain=chain)


def as_basis(basis: BasisSource) -> Basis:
    return basis if isinstance(basis, Basis) else load_basis(basis)
