"""Carrying out a run: its parts, its threads or workers, and its events."""
