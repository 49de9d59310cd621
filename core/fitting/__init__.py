"""From a study to a `fit`, by the steps of `pipeline`."""
