"""Invented censuses of any size. No row is a real person."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from numpy.random import Generator

from purna.analyses.examples.catalogue import FOLDER
from purna.files.output import replacing, safe_csv
from purna_kernels.layout import Floats

CHUNK = 500_000
TIME_ZERO = datetime.date(2026, 1, 1)
# Indonesia's civil service in mid-2023, and those paid by Taspen in March 2024.
PNS_ACTIVES, PNS_PAID = 3_795_302, 3_070_000
PNS_WOMEN = 2_030_000 / 3_790_000
PNS_CENTRAL = 932_040 / 3_792_040
# The published remainder of 354,144 is shared by guess between the youngest and oldest bands.
PNS_AGES = ((21, 31, 41, 51, 58, 60, 65), (314_144, 912_190, 1_230_000, 1_130_000, 168_968, 40_000))
PNS_SERVICE = ((0, 11, 21, 31, 40), (1_220_000, 1_960_000, 564_130, 36_920))


def _pick(rng: Generator, size: int, shares: dict[str, float]) -> pl.Series:
    return pl.Series(list(shares)).gather(rng.choice(len(shares), size, p=list(shares.values())))


def _sexes(rng: Generator, size: int, women: float | Floats) -> pl.Series:
    return pl.Series(["M", "F"]).gather((rng.random(size) < women).astype(np.uint8))


def _dates(years_ago: Floats) -> pl.Series:
    return pl.Series(np.datetime64(TIME_ZERO) - 1 - (years_ago * 365.25).astype("m8[D]"))


def _in_bands(quantile: Floats, bands: tuple[Sequence[float], Sequence[float]]) -> Floats:
    edges, counts = bands
    return np.interp(quantile, np.cumsum([0, *counts]) / sum(counts), edges)


def _staff(rng: Generator, size: int, oldest: Floats | float, starting_pay: float) -> pl.DataFrame:
    age = 21 + (oldest - 21.1) * rng.beta(1.9, 1.4, size)
    service = (age - 19) * rng.beta(1.8, 1.5, size)
    salary = starting_pay * 1.018**service * rng.lognormal(0, 0.22, size)
    return pl.DataFrame(
        {
            "sex": _sexes(rng, size, 0.52),
            "birth_date": _dates(age),
            "hire_date": _dates(service),
            "salary": salary.round(),
        }
    )


def _civil_servants(rng: Generator, size: int) -> pl.DataFrame:
    post = _pick(rng, size, {"general": 0.55, "teacher": 0.41, "lecturer": 0.04})
    oldest = post.replace_strict({"general": 58.0, "teacher": 60.0, "lecturer": 65.0}).to_numpy()
    agency = _pick(
        rng, size, {"education": 0.45, "health": 0.2, "finance": 0.1, "local government": 0.25}
    )
    return _staff(rng, size, oldest, 33e6).with_columns(post=post, agency=agency)


def _pns_actives(rng: Generator, size: int) -> pl.DataFrame:
    rank = rng.random(size)
    age = _in_bands(rank, PNS_AGES)
    # Folding the noise back at the ends keeps the published spread of service.
    service_rank = 1 - np.abs(1 - np.abs(rank + rng.normal(0, 0.14, size)) % 2)
    service = np.minimum(_in_bands(service_rank, PNS_SERVICE), age - 19)
    post = _pick(
        rng,
        size,
        {
            "administrative": 0.41,
            "structural": 0.07,
            "functional": 0.14,
            "teacher": 0.35,
            "lecturer": 0.03,
        },
    )
    post = post.scatter(np.flatnonzero(age >= 58), "teacher").scatter(
        np.flatnonzero(age >= 60), "lecturer"
    )
    scale = pl.read_csv(FOLDER / "pns" / "pay_scale.csv")["grade"].unique(maintain_order=True)
    first_grade = rng.choice([2, 4, 6, 8], size, p=[0.02, 0.13, 0.16, 0.69])  # by education
    grade = np.minimum(
        first_grade + service // rng.uniform(4, 7, size), np.minimum(first_grade + 6, 16)
    )
    return pl.DataFrame(
        {
            "sex": _sexes(rng, size, PNS_WOMEN),
            "birth_date": _dates(age),
            "hire_date": _dates(service),
            "grade": scale.gather(grade.astype(np.uint8)),
            "post": post,
            "employer": _pick(rng, size, {"central": PNS_CENTRAL, "regional": 1 - PNS_CENTRAL}),
        }
    )


def _inactives(
    rng: Generator,
    size: int,
    kinds: dict[str, tuple[float, float, float, float, float]],
    least: float,
) -> pl.DataFrame:
    """Each kind has its share, youngest and oldest age, share of women and usual pension."""
    kind = rng.choice(len(kinds), size, p=[of[0] for of in kinds.values()])
    _, youngest, oldest, women, usual = np.array(list(kinds.values()))[kind].T
    skewed = np.where(youngest >= 55, rng.beta(1.1, 3.0, size), rng.beta(3.0, 2.4, size))
    return pl.DataFrame(
        {
            "status": pl.Series(list(kinds)).gather(kind),
            "sex": _sexes(rng, size, women),
            "birth_date": _dates(youngest + (oldest - youngest) * skewed),
            "pension": np.maximum(usual * rng.lognormal(0, 0.22, size), least * usual).round(),
        }
    )


def _pns_inactives(rng: Generator, size: int) -> pl.DataFrame:
    kinds = {
        "pensioner": (0.66, 58.0, 98.0, 0.42, 40e6),
        "survivor": (0.33, 35.0, 98.0, 0.88, 19e6),
        "orphan": (0.01, 2.0, 24.4, 0.5, 18e6),
    }
    return _inactives(rng, size, kinds, least=0.85)


def _plain_inactives(rng: Generator, size: int) -> pl.DataFrame:
    kinds = {
        "pensioner": (0.55, 65.0, 100.0, 0.48, 18_000.0),
        "survivor": (0.1, 50.0, 100.0, 0.8, 8_000.0),
        "deferred": (0.35, 26.0, 64.0, 0.52, 5_000.0),
    }
    return _inactives(rng, size, kinds, least=0.0)


def _career_average_staff(rng: Generator, size: int) -> pl.DataFrame:
    staff = _staff(rng, size, 65, 34_000)
    service = (TIME_ZERO - pl.col("hire_date")).dt.total_days() / 365.25
    earned = 0.02 * service * pl.col("salary") * 0.993**service
    return staff.with_columns(accrued_pension=earned.round())


def _staff_with_tranches(rng: Generator, size: int) -> pl.DataFrame:
    """Their pensions for the years from 2005 to 2014, and for those since."""
    staff = _staff(rng, size, 65, 34_000)
    service = (TIME_ZERO - pl.col("hire_date")).dt.total_days() / 365.25
    closed_years, current_years = (service - 11).clip(0, 10), service.clip(0, 11)
    return staff.with_columns(
        closed_pension=(0.015 * closed_years * pl.col("salary")).round(),
        current_pension=(0.019 * current_years * pl.col("salary")).round(),
    )


def _inactives_with_tranches(rng: Generator, size: int) -> pl.DataFrame:
    """The older they are, the more of their pension is from the older tranches."""
    age = (TIME_ZERO - pl.col("birth_date")).dt.total_days() / 365.25
    oldest, newest = ((age - 45) / 40).clip(0, 1), ((75 - age) / 45).clip(0, 1)
    shares = {
        "final_salary_pension": oldest,
        "closed_pension": (1 - oldest) * (1 - newest),
        "current_pension": (1 - oldest) * newest,
    }
    pensions = {name: (share * pl.col("pension")).round() for name, share in shares.items()}
    return _plain_inactives(rng, size).with_columns(**pensions).drop("pension")


Maker = Callable[[Generator, int], pl.DataFrame]
_POPULATIONS: dict[str | None, tuple[Maker, Maker | None, float]] = {
    None: (_civil_servants, None, 1.0),
    "pns": (_pns_actives, _pns_inactives, PNS_ACTIVES / (PNS_ACTIVES + PNS_PAID)),
    "pp35": (lambda rng, n: _staff(rng, n, 56, 66e6), None, 1.0),
    "final-salary": (lambda rng, n: _staff(rng, n, 65, 34_000), _plain_inactives, 0.6),
    "career-average": (_career_average_staff, _plain_inactives, 0.6),
    "tranches": (_staff_with_tranches, _inactives_with_tranches, 0.6),
}


def has_inactives(template: str | None) -> bool:
    return _POPULATIONS[template][1] is not None


def invent(
    members: int, seed: int, template: str | None = None, actives: int | None = None
) -> Iterator[pl.DataFrame]:
    """A census at the end of 2025, a chunk at a time, with its statuses mixed."""
    make_actives, make_inactives, active_share = _POPULATIONS[template]
    actives = round(members * active_share) if actives is None else actives
    for first in range(0, members, CHUNK):
        rng, size = np.random.default_rng([seed, first]), min(CHUNK, members - first)
        in_service = (first + size) * actives // members - first * actives // members
        frame = make_actives(rng, in_service)
        if make_inactives is not None:
            both = [
                frame.select(pl.lit("active").alias("status"), pl.all())[:in_service],
                make_inactives(rng, size - in_service),
            ]
            frame = pl.concat(both, how="diagonal")[rng.permutation(size)]
        serial = pl.int_range(first + 1, first + size + 1, eager=True).cast(pl.String)
        yield frame.insert_column(0, ("X" + serial.str.zfill(10)).alias("member_id"))


def write_frames(frames: Iterable[pl.DataFrame], path: str) -> int:
    """As CSV if the name says so, and otherwise as Parquet with checksums. Gives the rows."""
    rows, writer = 0, None
    with replacing(path) as temporary, temporary.open("wb") as file:
        for number, frame in enumerate(frames):
            rows += frame.height
            if path.lower().endswith(".csv"):
                file.write(safe_csv(frame, header=number == 0).encode())
                continue
            table = frame.to_arrow()
            writer = writer or pq.ParquetWriter(file, table.schema, write_page_checksum=True)
            writer.write_table(table)
        if writer is not None:
            writer.close()
    return rows
