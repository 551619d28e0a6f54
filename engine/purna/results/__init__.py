"""Result folders: writing, reading, verifying and reporting."""
