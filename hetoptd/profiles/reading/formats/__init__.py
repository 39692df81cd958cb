"""Splitting a source into a sheet of headings and cells. What the cells say is left to the later steps.

sniffing     where a table starts, what separates its cells, and what its columns are
delimited    CSV and other separated text, with the line of any fault
regular      a faster way for tables that have a full row on every line
structured   YAML, JSON and JSON Lines
nesting      finding the points in such a document
data_frames  a pandas DataFrame

May import: no folder beside it.
"""
