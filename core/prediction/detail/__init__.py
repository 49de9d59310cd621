"""Predictions of the default variant: by formula in each piece, and by joint draws for sums."""
