"""Tabular files as people save them, for the census and the rate tables alike."""
