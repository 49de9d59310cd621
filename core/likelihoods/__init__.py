"""What an observation can be: a `Family` in a file of its own, with its link and its rules.

`likelihood` makes the log likelihood of all `outcomes`, exact or censored, from a family.
`totals` adds that of hidden counts whose sum is known.
"""

from __future__ import annotations

from .binomial import Binomial
from .family import Family
from .gaussian import Gaussian
from .poisson import Poisson

FAMILIES: dict[str, Family] = {each.name: each for each in (Poisson(), Binomial(), Gaussian())}
