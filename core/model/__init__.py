"""What is fitted. Start at `formula`, which lists the `components` of the model.

A `design` gives their columns over a study. The spatial field is a `predictive_process` on `knots`;
its means over areas come from a `basis` on a `lattice`, or from `block_averages` over `samples`.
The components that change with time follow `processes`.
"""
