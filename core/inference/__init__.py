"""From a study to a posterior, by Laplace approximation."""
