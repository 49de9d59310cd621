"""The terms of the linear predictor, each with its columns and its prior."""
