"""Predictions of the published variant, and of files of formats 1 and 2."""
