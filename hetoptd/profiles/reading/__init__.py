"""Profiles from a user's source, in steps: text, a sheet of cells, its layout, checked rows, and averaged points.

read          the entry points
result        what they return in full: the profiles, their rows and the remarks
sources       a file, a folder or a DataFrame -> rows; it joins the steps
formats/      a source in each format -> a sheet
sheet         headings and cells, not yet understood
selection     the user's --columns and --where
header        what a heading means
stated_units  units that stand in a row or a column of their own
layout        which column gives which field
cells         a cell -> a number or a name
rows          a sheet -> checked measurements
devices       the columns `node` and `slot` of a run's file
averaging     repetitions -> points
doubts/       warnings that a valid file may have been misread

May import: no folder beside it.
"""
