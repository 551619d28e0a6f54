"""The settings that settle how an ambiguous file is read."""

import msgspec


class FileOptions(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, frozen=True):
    """Keys that `[census]` and `[tables.NAME]` share."""


class CensusOptions(FileOptions, kw_only=True, frozen=True):
    """How the census is read, where its contents leave a doubt."""
