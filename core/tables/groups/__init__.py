"""Ages, sexes, causes and other groups: their totals, and adding them up."""
