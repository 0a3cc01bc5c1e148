"""The one reader and the one writer of tables."""

import csv
import os

import pandas as pd

from ._atomic import atomic_write


def write_table(table: pd.DataFrame, fname: str | os.PathLike, *, overwrite: bool = False) -> None:
    """Write a table."""
    with atomic_write(fname, overwrite) as scratch:
        table.to_csv(scratch, sep="\t", index=False, na_rep="n/a", quoting=csv.QUOTE_MINIMAL)
