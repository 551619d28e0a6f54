"""Reports to hand over: their contents, and their two forms."""
