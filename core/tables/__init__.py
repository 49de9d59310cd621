"""Joining a table to boundaries. docs/tables.md has the rules, and join.py the steps in order:

sources, checks    what is asked for
delimited          a text file's rows
cells/             columns in long form, whatever the table's shape
areas/, time/      each row's area and period
rows               a `Cube` of cases and people, with the totals that groups/ finds in it
sums               that cube by area, period and stratum
people/            the population, and expected cases
output             a value for each area and period
"""
