"""A real PostgreSQL for the tests, at the address in PURNA_TEST_POSTGRES."""

import os
import uuid
from contextlib import contextmanager

import polars as pl
import pytest

VARIABLE = "PURNA_TEST_POSTGRES"


def sql(address, statement):
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(address, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(statement)
        return pl.DataFrame(cursor.fetch_arrow_table())


@contextmanager
def new_schema():
    """The server's address, with a search path that names a schema of the test's own."""
    server = os.environ.get(VARIABLE)
    if not server:
        if os.environ.get("CI"):
            pytest.fail(f"{VARIABLE} is not set, and in CI the tests of PostgreSQL must run")
        pytest.skip(f"needs a PostgreSQL server: set {VARIABLE}, or use .ci/with-postgres")
    schema = f"test_{uuid.uuid4().hex}"
    sql(server, f"CREATE SCHEMA {schema}")
    try:
        yield f"{server}{'&' if '?' in server else '?'}options=-csearch_path%3D{schema}"
    finally:
        sql(server, f"DROP SCHEMA {schema} CASCADE")
