"""Tables of measurements from text files, workbooks, and MATLAB, NumPy, Parquet or TDMS files.

Begin with `read`, which holds the entry points and tells the format from the bytes.

1. In `formats`, a text file or a sheet becomes a `Grid`: numbered rows of cells, each a string. The other formats
   already hold numbers, and skip to step 3. Compiled parsers run in a child process, through `isolation`.
2. `layout` finds the header, the units and the rows of data, and `formats/build` makes columns of those.
3. `assembly` joins a date to its time of day, has `long_table` give each tag a column, and returns the `Table`.
4. A column stays text until it is asked for, so a bad cell spoils no other column. `values` then converts it.
5. `time/clock` decides which column is the table's time.

`limits` says how large an input may be. `write` goes the other way, from columns to CSV.
"""

from .read import read_arrays, read_table
from .table import Table
from .write import write_csv

__all__ = ["Table", "read_arrays", "read_table", "write_csv"]
