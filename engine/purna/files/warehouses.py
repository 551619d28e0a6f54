"""Reaching Delta, Iceberg and PostgreSQL, each through its own optional library.

Both a census and a publication go through here. No password gets from here into a message.
"""

import logging
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NoReturn, Self
from urllib.parse import quote, unquote

from purna.errors import InputError
from purna.files import clouds, store

DELTA, ICEBERG = "delta:", "iceberg:"
POSTGRESQL = ("postgresql://", "postgres://")
_LIBRARIES = {  # by purna's extra: the format's name, the module, and what the extra requires
    "delta": ("Delta", "deltalake", "deltalake>=1.7"),
    "iceberg": ("Iceberg", "pyiceberg", "pyiceberg[sql-sqlite,pyiceberg-core]>=0.12,<0.13"),
    "postgres": ("PostgreSQL", "adbc_driver_postgresql", "adbc-driver-postgresql>=1.13"),
}
_DELTA_OPTIONS = {  # deltalake's name for each of Arrow's settings
    "endpoint_override": "aws_endpoint_url",
    "region": "aws_region",
    "access_key": "aws_access_key_id",
    "secret_key": "aws_secret_access_key",
    "session_token": "aws_session_token",
    "account_name": "azure_storage_account_name",
    "account_key": "azure_storage_account_key",
    "sas_token": "azure_storage_sas_token",
}
_ICEBERG_PROPERTIES = {  # and pyiceberg's
    "endpoint_override": "s3.endpoint",
    "region": "s3.region",
    "access_key": "s3.access-key-id",
    "secret_key": "s3.secret-access-key",
    "session_token": "s3.session-token",
    "account_name": "adls.account-name",
    "account_key": "adls.account-key",
    "sas_token": "adls.sas-token",
    "blob_storage_authority": "adls.blob-storage-authority",
    "blob_storage_scheme": "adls.blob-storage-scheme",
    "dfs_storage_authority": "adls.dfs-storage-authority",
    "dfs_storage_scheme": "adls.dfs-storage-scheme",
}
_CONNECT_SECONDS = 10


def require_library(extra: str) -> None:
    what, module, requirement = _LIBRARIES[extra]
    try:
        import_module(module)
    except ImportError:
        cause = f"{what} needs the package {module.replace('_', '-')}, which is not installed."
        fix = f'Install it with: pip install "{requirement}"'
        raise InputError("", "", cause, fix) from None


def _raise_alone(error: InputError) -> NoReturn:
    """Raise an error with no link to the one being handled, which may quote a password.

    `raise ... from None` only hides that link, and an error tracker may still follow it.
    """
    try:
        raise error
    finally:
        error.__context__ = None


@contextmanager
def reporting(name: str, action: str, fix: str, secrets: Iterable[str] = ()) -> Iterator[None]:
    """Turn whatever a library raises into an error for the user, without the `secrets`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # the libraries share no class of error
        reason = re.sub(r"\x1b\[[\d;]*m", "", str(error)) or type(error).__name__  # no colours
        for secret in sorted(filter(None, secrets), key=len, reverse=True):
            reason = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "...", reason)
        reason = " ".join(store.without_secrets(reason).split())[:600]
        _raise_alone(InputError(name, "", f"cannot {action} it: {reason}", fix))


def sql_name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def sql_text(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def delta_location(address: str) -> tuple[str, dict[str, str]]:
    """A Delta table's address and storage options, so that it is reached as any other file is."""
    cloud = clouds.cloud_of(address)
    if not store.is_remote(address) or cloud is None:
        return store.absolute(address), {}
    settings = cloud.settings(address)
    options = {_DELTA_OPTIONS[name]: settings[name] for name in settings.keys() & _DELTA_OPTIONS}
    if cloud is clouds.GCS and settings:
        url = f"{settings['scheme']}://{settings['endpoint_override']}"
        options = {"google_base_url": url, "google_skip_signature": "true"}
    if cloud is clouds.AZURE:
        address = f"az://{clouds.locate(cloud, address)[1]}"
        if "blob_storage_scheme" in settings:
            url = "{blob_storage_scheme}://{blob_storage_authority}/{account_name}"
            options["azure_storage_endpoint"] = url.format(**settings)
    if any(value.startswith("http://") for value in options.values()):
        options["allow_http"] = "true"
    return address, options


def iceberg_properties(address: str) -> dict[str, str]:
    """What pyiceberg needs to reach a table in a cloud as purna reaches any other file there."""
    cloud = clouds.cloud_of(address)
    settings = cloud.settings(address) if cloud else {}
    if cloud is clouds.GCS and settings:
        return {"gcs.service.host": "{scheme}://{endpoint_override}".format(**settings)}
    return {
        _ICEBERG_PROPERTIES[name]: settings[name] for name in settings.keys() & _ICEBERG_PROPERTIES
    }


@dataclass(frozen=True)
class IcebergCatalog:
    """A catalog that pyiceberg's own configuration names."""

    name: str
    properties: dict[str, Any] = field(repr=False)

    @classmethod
    def named(cls, name: str) -> Self:
        require_library("iceberg")
        from pyiceberg.utils.config import Config

        logging.getLogger("pyiceberg").addHandler(logging.NullHandler())
        try:
            properties = Config().get_catalog_config(name)
        except Exception:  # whose own message would quote a line
            _raise_alone(InputError(".pyiceberg.yaml", "", "it cannot be read.", "Correct it."))
        if not properties:
            fix = (
                "Describe it in .pyiceberg.yaml, or in variables such as "
                f"PYICEBERG_CATALOG__{name.upper()}__URI."
            )
            raise InputError(f"{ICEBERG}{name}", "", "no catalog has this name.", fix)
        return cls(name, dict(properties))

    @property
    def secrets(self) -> list[str]:
        found = re.findall(r"://[^:/]*:(.*)@", str(self.properties.get("uri", "")))
        return found + _secret_values(self.properties)

    def load(self) -> Any:
        from pyiceberg.catalog import load_catalog

        return load_catalog(self.name, **self.properties)


def iceberg_batches(scan: Any) -> Iterator[Any]:
    """The rows of a scan, a file at a time. pyiceberg's own reader holds all files at once."""
    from pyiceberg.io.pyarrow import ArrowScan

    reader = ArrowScan(scan.table_metadata, scan.io, scan.projection(), scan.row_filter)
    for file in scan.plan_files():
        yield from reader.to_record_batches([file])


def _secret_values(properties: dict[str, Any]) -> list[str]:
    secrets = []
    for name, value in properties.items():
        if isinstance(value, dict):
            secrets += _secret_values(value)
        elif re.search("secret|password|token|credential|key|authorization", name, re.I):
            secrets.append(str(value))
    return secrets


@dataclass(frozen=True)
class Database:
    """A PostgreSQL database."""

    name: str  # its address without any password, which may be shown and stored
    uri: str = field(repr=False)
    secrets: tuple[str, ...] = field(repr=False)

    @classmethod
    def at(cls, address: str) -> Self:
        """A password may hold `@`, `/` or a space as typed. libpq would quote such a one back."""
        scheme, _, rest = address.partition("://")
        secrets, user, login = [os.environ.get("PGPASSWORD", "")], "", ""
        starts_with_host = re.match(r"[^:@/?]*(:\d+)?(/[^@?]*)?\?\w+=", rest)
        if "@" in rest and not starts_with_host:
            # The last @ that a host follows, and not one within an option's value.
            found = re.match(r"(.*?)@((?:[^@?]*)(?:\?\w+=.*)?)$", rest, re.S)
            credentials, rest = found.groups() if found else rest.rsplit("@", 1)
            name, _, password = credentials.partition(":")
            secrets += [password, unquote(password)]
            user = login = quote(unquote(name), safe="")
            if password:
                login += f":{quote(unquote(password), safe='')}"
            user, login = f"{user}@", f"{login}@"
        place, _, query = rest.partition("?")
        shown, hidden = [], []
        for option in filter(None, re.split(r"&(?=\w+=)", query)):
            key, _, value = option.partition("=")
            if re.search("password|secret|pwd", key, re.I):
                secrets += [value, unquote(value)]
                hidden.append(f"{key}={quote(unquote(value), safe='')}")
            else:
                shown.append(option)
        if "connect_timeout=" not in query and "PGCONNECT_TIMEOUT" not in os.environ:
            hidden.append(f"connect_timeout={_CONNECT_SECONDS}")
        name = f"{scheme}://{user}{place}?{'&'.join(shown)}".removesuffix("?")
        uri = f"{scheme}://{login}{place}?{'&'.join(shown + hidden)}".removesuffix("?")
        return cls(name, uri, tuple(secrets))

    def connect(self) -> Any:
        """A connection in which all that is done is one transaction."""
        require_library("postgres")
        from adbc_driver_postgresql import dbapi

        fix = "Check the address, that the server is running, and the password or PGPASSWORD."
        with reporting(self.name, "connect to", fix, self.secrets):
            return dbapi.connect(self.uri)
