"""The version of purna."""

VERSION = "0.1.0"
