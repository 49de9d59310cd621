"""The paper's variant (Rutten et al.), and what only files of formats 1 and 2 need.

Its `search` gives a `posterior` in which the pattern holds in full within areas. `surfaces` are its
cells' means and `variance`s, and `summaries` answers what maps and zones ask, by joint `draws`.
"""
