"""Rows that can be valued, but whose data look wrong."""

import datetime
from collections.abc import Iterator

import polars as pl

CHANCE_MATCHES = 20  # few enough to look through
PEERS = 20  # the fewest similar members that make a yardstick
FAR = 4.0  # times the median of similar members
PLACEHOLDERS = [
    datetime.date(1899, 12, 30),
    datetime.date(1899, 12, 31),
    datetime.date(1900, 1, 1),
    datetime.date(1901, 1, 1),
    datetime.date(1904, 1, 1),
]
EPOCH = datetime.date(1970, 1, 1)
Test = tuple[str, pl.Expr, pl.Expr]  # the kind of doubt, who raises it, and the particulars


def _shown(value: pl.Expr, decimals: int = 1) -> pl.Expr:
    return value.round(decimals).cast(pl.String).str.strip_suffix(".0")


def _far_from_peers(what: str, among: pl.Expr, band: pl.Expr) -> Iterator[Test]:
    value = pl.when(among & (pl.col(what) > 0)).then(what)
    overall = pl.when(value.count().over("status") >= 4).then(value.median().over("status"))
    near = ["status", band]
    usual = (
        pl.when(value.count().over(near) >= PEERS)
        .then(value.median().over(near))
        .otherwise(overall)
    )
    particulars = pl.format("{} against a median of {}", _shown(value, 0), _shown(usual, 0))
    yield (
        f"{what} far below that of similar members (monthly for yearly?)",
        value * FAR < usual,
        particulars,
    )
    yield f"{what} far above that of similar members", value > (FAR + 1) * usual, particulars
    yield f"{what} of zero", among & (pl.col(what) == 0), pl.lit("")


def _tests(people: pl.DataFrame) -> Iterator[Test]:
    active, age, service = pl.col("status") == "active", pl.col("age"), pl.col("service")
    hired_at = age - service
    yield (
        "hired before age 15",
        (hired_at < 15) & (service > 0),
        pl.format("at {}", _shown(hired_at)),
    )
    yield "active and under 15", active & (age < 15), pl.format("aged {}", _shown(age))
    yield (
        "active over five years past the retirement age",
        active & (age > pl.col("r") + 5),
        pl.format("aged {}", _shown(age)),
    )
    yield "aged over 110", age > 110, pl.format("aged {}", _shown(age))
    for name in {"birth_date", "hire_date"} & set(people.columns):
        day = pl.col(name)
        crowd = pl.len().over(day)
        # Whole intakes are hired on one day, so only a crowd on 1 January 1970 counts for hiring.
        usual = pl.len() / pl.min_horizontal(day.n_unique(), 15_000)
        crowded = (crowd >= 5) & (crowd > 20 * usual) if name == "birth_date" else pl.lit(False)
        stands_in = (
            day.is_in(PLACEHOLDERS)
            | ((day == EPOCH) & (crowd > 1 + 3 * pl.len() / 15_000))
            | crowded
        )
        yield f"placeholder {name}", stands_in & day.is_not_null(), day.cast(pl.String)
    yield from _far_from_peers("salary", active, (service // 5).clip(0, 7))
    if "pension" in people.columns:
        yield from _far_from_peers("pension", ~active, age // 10)
    if "person" in people.columns:
        person = pl.col("person")
        yield (
            "the same person under two ids",
            person.is_duplicated() & person.is_not_null(),
            pl.format(
                "as in row {}",
                pl.when(pl.col("row") == pl.col("row").first().over(person))
                .then(pl.col("row").last().over(person))
                .otherwise(pl.col("row").first().over(person)),
            ),
        )


def can_tell_people_apart(people: pl.DataFrame) -> bool:
    """Whether rows with the same `person` are few, or well above what chance gives."""
    known = people.drop_nulls("person")
    by_chance = known["stranger"].is_in(known["person"].implode()).sum()
    return by_chance <= max(CHANCE_MATCHES, known["person"].is_duplicated().sum() // 2)


def find_doubts(people: pl.DataFrame) -> pl.DataFrame:
    """A row for each doubt about each of the valued `people`: `row`, `kind` and `reason`."""
    found = []
    for kind, raised, particulars in _tests(people):
        rows = people.select(raised.fill_null(False)).to_series()
        if rows.any():
            # Particulars that compare with other rows are worked out among all, except twins.
            among = people.filter(rows) if "two ids" in kind else people
            reasons = among.select("row", reason=particulars)
            found.append(
                (reasons if among is not people else reasons.filter(rows)).with_columns(
                    kind=pl.lit(kind)
                )
            )
    schema = {"row": pl.Int64, "reason": pl.String, "kind": pl.String}
    return pl.concat([pl.DataFrame(schema=schema), *found])
