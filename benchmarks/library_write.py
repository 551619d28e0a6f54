"""The yardstick for publishing: read a result's members, and write them with a format's library.

python library_write.py RESULT TARGET
"""

import sys
from pathlib import Path

import pyarrow.parquet as pq


def write(result: str, target: str) -> None:
    members = pq.read_table(Path(result, "members"), partitioning=None)
    kind, _, place = target.partition(":")
    if kind == "delta":
        from deltalake import write_deltalake

        write_deltalake(f"{place}/members", members)
    elif kind == "iceberg":
        from pyiceberg.catalog import load_catalog

        name, namespace = place.split(".")
        catalog = load_catalog(name)
        catalog.create_namespace(namespace)
        catalog.create_table((namespace, "members"), members.schema).append(members)
    else:
        from adbc_driver_postgresql import dbapi

        with dbapi.connect(target) as connection, connection.cursor() as cursor:
            cursor.adbc_ingest("members", members)
            connection.commit()


if __name__ == "__main__":
    write(*sys.argv[1:])
