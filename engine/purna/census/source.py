"""Open a census, wherever it is and however it was saved."""

import datetime
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import polars as pl

from purna.errors import InputError
from purna.files.options import CensusOptions

Kind = Literal["text", "number", "date"]
UNREADABLE_DATE = datetime.date(1, 1, 1)
STANDARD_COLUMNS: dict[str, Kind] = {
    "member_id": "text",
    "sex": "text",
    "status": "text",
    "birth_date": "date",
    "age": "number",
    "hire_date": "date",
    "service": "number",
    "salary": "number",
    "count": "number",
    "retirement_age": "number",
    "participation_date": "date",
    "participation": "number",
    "past_pay": "number",
}


class Census:
    def __init__(
        self, name: str, frame: pl.DataFrame, kinds: dict[str, Kind], paths: list[Path]
    ) -> None:
        self.name = name
        self.frame = frame
        self.rows = frame.height
        self.names = frame.columns
        self.kinds = {name: kind for name, kind in kinds.items() if name in self.names}
        self.breaks = [0]
        self.paths = paths
        self.readings: dict[str, str] = {}
        self.warnings: list[str] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def read(self, start: int, stop: int, names: Sequence[str] | None = None) -> pl.DataFrame:
        columns = []
        for name in self.kinds if names is None else names:
            if name not in self.kinds:
                continue
            raw = self.frame[name][start:stop]
            if self.kinds[name] == "text":
                columns.append(raw.cast(pl.String))
            elif self.kinds[name] == "number":
                columns.append(raw.cast(pl.Float64, strict=False))
            else:
                columns.append(raw.str.to_date(strict=False) if raw.dtype == pl.String else raw)
        return pl.DataFrame(columns)

    def read_text(self, start: int, stop: int, names: Sequence[str]) -> pl.DataFrame:
        return self.read_kept(start, stop, names).cast(pl.String)

    def read_kept(self, start: int, stop: int, names: Sequence[str]) -> pl.DataFrame:
        return self.frame[start:stop].select(names)

    def fingerprints(self) -> list[dict[str, Any]]:
        contents = {path: path.read_bytes() for path in self.paths}
        return [
            {"path": str(path), "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
            for path, data in contents.items()
        ]


def open_census(
    source: Any,
    *,
    wanted: Mapping[str, Kind] | None = None,
    headers: Mapping[str, str | Sequence[str]] | None = None,
    options: CensusOptions | None = None,
    scratch: Path | None = None,
) -> Census:
    paths = []
    if isinstance(source, str | Path):
        name = str(source)
        path = Path(source)
        if not path.exists():
            raise InputError(name, "", "there is no such file.")
        paths = sorted(path.rglob("*.parquet")) if path.is_dir() else [path]
        is_csv = path.suffix == ".csv"
        frame = pl.read_csv(path, infer_schema=False) if is_csv else pl.read_parquet(paths)
    else:
        name = "the census"
        frame = source.collect() if isinstance(source, pl.LazyFrame) else pl.DataFrame(source)
    frame = frame.rename({h: n for n, h in (headers or {}).items() if isinstance(h, str)})
    return Census(name, frame, {**(wanted or {}), **STANDARD_COLUMNS}, paths)
