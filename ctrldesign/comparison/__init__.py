"""Comparing solvers over a set of problems: sections 5 and 6 of Curtis, Mitchell and Overton (2017).

`experiment` gives each of the `cases` to each of the `solvers`. `trial` makes one such run, whose `record`
goes into the `folder`. `outcome` reads the records back as profiles and tables.
"""
