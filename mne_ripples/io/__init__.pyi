from ._tables import write_table

__all__ = ["write_table"]
