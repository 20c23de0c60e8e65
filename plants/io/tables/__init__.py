"""Matrices laid out in rows of cells: delimited text and Excel workbooks."""
