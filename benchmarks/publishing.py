"""The measures of `purna publish`. PostgreSQL's need a server: see `.ci/with-postgres`."""

import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from benchmarks.timing import HERE, PURNA, Bench, Result, Timing

_SERVER = "PURNA_TEST_POSTGRES"


def _formats() -> list[str]:
    if _SERVER not in os.environ:
        print(f"PostgreSQL is not measured, since {_SERVER} is not set.", file=sys.stderr)
        return ["Delta", "Iceberg"]
    return ["Delta", "Iceberg", "PostgreSQL"]


@contextmanager
def _result(bench: Bench, members: int) -> Iterator[Path]:
    folder = bench.folder / "published"
    shutil.rmtree(folder, ignore_errors=True)
    bench.purna("value", bench.census(members))
    yield (bench.folder / "out").rename(folder)
    shutil.rmtree(folder)


def _sql(statement: str) -> None:
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(os.environ[_SERVER], autocommit=True) as server, server.cursor() as cursor:
        cursor.execute(statement)


def _into_empty(bench: Bench, form: str, *command: object) -> Timing:
    """Run a command whose last argument is to be an empty warehouse."""
    lake = bench.folder / "out"  # which each run starts without
    if form == "Delta":
        return bench.run(*command, f"delta:{lake}")
    if form == "Iceberg":
        (catalog := bench.folder / "catalog.db").unlink(missing_ok=True)
        return bench.run(
            *command,
            "iceberg:bench.results",
            PYICEBERG_CATALOG__BENCH__URI=f"sqlite:///{catalog}",
            PYICEBERG_CATALOG__BENCH__WAREHOUSE=lake.as_uri(),
        )
    schema = f"bench_{uuid.uuid4().hex}"
    _sql(f"CREATE SCHEMA {schema}")
    try:
        return bench.run(*command, os.environ[_SERVER], PGOPTIONS=f"-csearch_path={schema}")
    finally:
        _sql(f"DROP SCHEMA {schema} CASCADE")


def publish(bench: Bench) -> Iterator[Result]:
    with _result(bench, bench.members) as result:
        for form in _formats():
            yield bench.ratio(
                f"publish to {form}, over the library's own write",
                1.5,
                partial(_into_empty, bench, form, *PURNA, "publish", result, "--to"),
                partial(
                    _into_empty, bench, form, sys.executable, HERE / "library_write.py", result
                ),
                most_pairs=3,
            )


def publish_tenfold(bench: Bench) -> Iterator[Result]:
    with _result(bench, 10 * bench.members) as result:
        for form in _formats():
            timing = _into_empty(bench, form, *PURNA, "publish", result, "--to")
            measure = f"publish ten times the members to {form}, GiB"
            yield Result(
                measure, round(timing.gib, 2), 2, details={"seconds": round(timing.seconds)}
            )
