"""Signs that a file which can be read does not mean what it was taken to mean. Most give a warning, a few refuse it.

unused_columns  a column that is not used, but seems to matter
mixed_rows      rows that are read as one point or processor, though an unused column tells them apart
suspects        points that are more likely a slip than a measurement

May import: no folder beside it.
"""
