"""One frozen dataclass for each table of a problem file."""
