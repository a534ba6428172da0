"""The SQLite database: one writer, any number of readers."""

from orchid_gateway.store.reader import Reader
from orchid_gateway.store.writer import Store

__all__ = ["Reader", "Store"]
