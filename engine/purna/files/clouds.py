"""The clouds' object stores, each set up from the variables that its own tools read."""

import configparser
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from pyarrow import fs

from purna.errors import InputError

SECRET_VARIABLES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_SECRET_ACCESS_KEY",
    "AWS_SESSION_TOKEN",
    "AZURE_STORAGE_CONNECTION_STRING",
    "AZURE_STORAGE_ACCOUNT_KEY",
    "AZURE_STORAGE_KEY",
    "AZURE_STORAGE_SAS_TOKEN",
)
# As in abfss://CONTAINER@ACCOUNT.dfs.core.windows.net, where the @ follows no password.
AZURE_HOST = r"([a-z0-9$-]+)@([a-z0-9]+)\.(?:dfs|blob)\.core\.windows\.net(?=/|$)"
_S3_ATTEMPTS = 10  # with pauses that double, and come to half a minute
_GCS_RETRY_SECONDS = 30

Settings = dict[str, Any]


def _variable(*names: str) -> str | None:
    """The first of some environment variables that is set."""
    return next(filter(None, map(os.environ.get, names)), None)


def _endpoint_of_profile() -> str | None:
    """The AWS library within Arrow takes a profile's keys and region, but not its endpoint."""
    profile = _variable("AWS_PROFILE", "AWS_DEFAULT_PROFILE") or "default"
    files = [
        Path(_variable("AWS_CONFIG_FILE") or "~/.aws/config").expanduser(),
        Path(_variable("AWS_SHARED_CREDENTIALS_FILE") or "~/.aws/credentials").expanduser(),
    ]
    config = configparser.RawConfigParser(strict=False)
    try:
        config.read(files, encoding="utf-8")
    except (configparser.Error, UnicodeError):  # whose own message would quote a line
        names = " or ".join(map(str, files))
        raise InputError(names, "", "it is not a sound AWS profile.", "Correct it.") from None
    keys: dict[str, str] = {}
    for section in filter(config.has_section, (f"profile {profile}", profile)):
        keys |= config[section]
    for_s3 = config.get(f"services {keys.get('services')}", "s3", fallback="")
    own = re.search(r"endpoint_url\s*=\s*(\S+)", for_s3)
    return own[1] if own else keys.get("endpoint_url")


def _s3_settings(_: str) -> Settings:
    """What these leave open, the AWS library takes from the user's profile."""
    settings = {
        "endpoint_override": _variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
        or _endpoint_of_profile(),
        "region": _variable("AWS_REGION", "AWS_DEFAULT_REGION"),
        "attempts": _variable("AWS_MAX_ATTEMPTS"),
    }
    keys = {
        "access_key": _variable("AWS_ACCESS_KEY_ID"),
        "secret_key": _variable("AWS_SECRET_ACCESS_KEY"),
    }
    if all(keys.values()):
        settings |= keys | {"session_token": _variable("AWS_SESSION_TOKEN")}
    return settings


def _s3(attempts: str = "", **settings: Any) -> fs.FileSystem:
    return fs.S3FileSystem(
        connect_timeout=5,
        request_timeout=60,
        retry_strategy=fs.AwsDefaultS3RetryStrategy(
            int(attempts) if attempts.isdecimal() else _S3_ATTEMPTS
        ),
        allow_delayed_open=True,  # so that a small file is one request
        **settings,
    )


def _gcs_settings(_: str) -> Settings:
    """Google's library finds its own credentials, which an emulator does not need."""
    emulator = _variable("STORAGE_EMULATOR_HOST")
    if emulator is None:
        return {}
    url = urlsplit(emulator if "://" in emulator else f"http://{emulator}")
    return {"anonymous": True, "scheme": url.scheme, "endpoint_override": url.netloc}


def _gcs(**settings: Any) -> fs.FileSystem:
    return fs.GcsFileSystem(retry_time_limit=timedelta(seconds=_GCS_RETRY_SECONDS), **settings)


def _azure_settings(address: str) -> Settings:
    """Without a key or a token, Azure's library uses the identity that is logged in."""
    pairs = (_variable("AZURE_STORAGE_CONNECTION_STRING") or "").split(";")
    given = {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}
    host = re.match(rf"\w+://{AZURE_HOST}", address)
    usual = given.get("AccountName") or _variable(
        "AZURE_STORAGE_ACCOUNT_NAME", "AZURE_STORAGE_ACCOUNT"
    )
    account = host[2] if host else usual
    if account is None:
        fix = "Set AZURE_STORAGE_ACCOUNT_NAME, or AZURE_STORAGE_CONNECTION_STRING."
        raise InputError(address, "", "its storage account is not known.", fix)
    if usual not in (None, account):  # the keys are another account's
        return {"account_name": account}
    key = given.get("AccountKey") or _variable("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_KEY")
    token = given.get("SharedAccessSignature") or _variable("AZURE_STORAGE_SAS_TOKEN")
    settings = {"account_name": account, "account_key": key, "sas_token": None if key else token}
    endpoint = urlsplit(given.get("BlobEndpoint", ""))
    for service in ("blob", "dfs"):
        if endpoint.path.strip("/") == account:  # an emulator, which has the account in its path
            settings[f"{service}_storage_scheme"] = endpoint.scheme
            settings[f"{service}_storage_authority"] = endpoint.netloc
        elif endpoint.netloc.startswith(f"{account}.blob."):
            suffix = endpoint.netloc.removeprefix(f"{account}.blob.")
            settings[f"{service}_storage_authority"] = f".{service}.{suffix}"
        elif "EndpointSuffix" in given:
            settings[f"{service}_storage_authority"] = f".{service}.{given['EndpointSuffix']}"
    return settings


def _azure(**settings: Any) -> fs.FileSystem:
    return fs.AzureFileSystem(**settings)


@dataclass(frozen=True)
class Cloud:
    read_settings: Callable[[str], Settings]  # for an address, and by Arrow's names
    connect: Callable[..., fs.FileSystem]
    endpoint: str  # the variable that says where the store is
    keys: str  # those that say who is asking

    def settings(self, address: str) -> Settings:
        return {name: value for name, value in self.read_settings(address).items() if value}

    def advice(self, reason: str) -> str:
        """What to do about an error of the store."""
        if re.search(r"NETWORK_CONNECTION|CURL error|curl_|Fail to get a new connection", reason):
            return f"Check the network, and {self.endpoint}."
        if re.search("SLOW_DOWN|SlowDown|THROTTLING|UNAVAILABLE|ServerBusy|status 5", reason):
            return "The store is overloaded. Try again later, with --resume and fewer threads."
        if re.search("NO_SUCH_BUCKET|ContainerNotFound|bucket does not exist", reason):
            return "There is no bucket of that name. Create it first."
        return f"Check that {self.keys} may use this address."


S3 = Cloud(
    _s3_settings, _s3, "AWS_ENDPOINT_URL", "AWS_REGION is right, and the keys or AWS_PROFILE"
)
GCS = Cloud(_gcs_settings, _gcs, "STORAGE_EMULATOR_HOST", "GOOGLE_APPLICATION_CREDENTIALS")
AZURE = Cloud(_azure_settings, _azure, "the account's name", "the account's key, token or identity")
CLOUDS: Mapping[str, Cloud] = {"s3": S3, "gs": GCS} | dict.fromkeys(
    ("az", "abfs", "abfss", "wasb", "wasbs"), AZURE
)


def cloud_of(address: str) -> Cloud | None:
    scheme, mark, _ = address.partition("://")
    return CLOUDS.get(scheme) if mark else None


@lru_cache(maxsize=8)
def _connected(cloud: Cloud, **settings: Any) -> fs.FileSystem:
    try:
        return cloud.connect(**settings)
    except ImportError as error:  # Arrow's builds for some systems lack a cloud
        raise InputError("", "", f"{error}.", "Copy the files to this machine.") from None


def locate(cloud: Cloud, address: str) -> tuple[fs.FileSystem, str]:
    """The file system of an address, and the path within it, which starts with the bucket."""
    path = re.sub(f"^{AZURE_HOST}", r"\1", address.partition("://")[2]).rstrip("/")
    return _connected(cloud, **cloud.settings(address)), path
