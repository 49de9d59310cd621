"""The parts of the model: terms, correlations, links and likelihoods."""
