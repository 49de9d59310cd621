"""Risk over time: a series of periods, fitted together. `priors` states the model."""
