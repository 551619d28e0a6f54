"""Real warehouses in a test's own folder or schema, read back without purna."""

from contextlib import contextmanager

import polars as pl

import postgres_server

KINDS = ("delta", "iceberg", "postgres")


class Delta:
    def __init__(self, folder):
        self.folder, self.address = folder, f"delta:{folder}"

    def tables(self):
        return {log.parent.parent.name for log in self.folder.glob("*/_delta_log/*.json")}

    def table(self, name):
        from deltalake import DeltaTable

        return DeltaTable(self.folder / name)

    def read(self, name):
        return pl.scan_delta(self.table(name)).collect()

    def files(self, name):
        return self.table(name).file_uris()

    def partition(self, name, frame, column):
        frame.write_delta(self.folder / name, delta_write_options={"partition_by": column})

    def create(self, name, frame):
        frame.write_delta(self.folder / name)

    def versions(self):
        return {name: self.table(name).version() for name in self.tables()}


class Iceberg:
    address = "iceberg:lake.pensions"

    def __init__(self, folder, monkeypatch):
        from pyiceberg.catalog.sql import SqlCatalog

        folder.mkdir()
        settings = {"uri": f"sqlite:///{folder}/catalog.db", "warehouse": folder.as_uri()}
        for name, value in settings.items():
            monkeypatch.setenv(f"PYICEBERG_CATALOG__LAKE__{name.upper()}", value)
        self.catalog = SqlCatalog("lake", **settings)

    def tables(self):
        if not self.catalog.namespace_exists("pensions"):
            return set()
        return {name for _, name in self.catalog.list_tables("pensions")}

    def table(self, name):
        return self.catalog.load_table(("pensions", name))

    def read(self, name):
        return pl.DataFrame(self.table(name).scan().to_arrow())

    def files(self, name):
        return [task.file.file_path for task in self.table(name).scan().plan_files()]

    def partition(self, name, frame, column):
        self.create(name, frame)
        with self.table(name).update_spec() as partitions:
            partitions.add_identity(column)

    def create(self, name, frame):
        self.catalog.create_namespace_if_not_exists("pensions")
        rows = frame.to_arrow()
        self.catalog.create_table(("pensions", name), rows.schema).append(rows)

    def versions(self):
        return {name: self.table(name).metadata_location for name in self.tables()}


class Postgres:
    def __init__(self, address):
        self.address = address

    def sql(self, statement):
        return postgres_server.sql(self.address, statement)

    def tables(self):
        query = "SELECT tablename::text FROM pg_tables WHERE schemaname = current_schema()"
        return set(self.sql(query)["tablename"])

    def read(self, name, columns="*"):
        quoted = name.replace('"', '""')
        return self.sql(f'SELECT {columns} FROM "{quoted}"')

    def create(self, name, frame):
        from adbc_driver_postgresql import dbapi

        with dbapi.connect(self.address, autocommit=True) as database, database.cursor() as cursor:
            cursor.adbc_ingest(name, frame.to_arrow())

    def versions(self):
        """Each row's place and the transaction that wrote it."""
        return {name: self.read(name, "xmin::text, ctid::text").rows() for name in self.tables()}


@contextmanager
def open_warehouse(kind, folder, monkeypatch):
    if kind == "postgres":
        with postgres_server.new_schema() as address:
            yield Postgres(address)
    else:
        yield Delta(folder) if kind == "delta" else Iceberg(folder, monkeypatch)
