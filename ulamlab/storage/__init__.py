"""The file format, its migrations, and the cache."""
