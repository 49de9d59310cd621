"""How well a model fits and predicts."""
