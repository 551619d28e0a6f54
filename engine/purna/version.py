"""The version of purna."""

VERSION = "0.3.0"
