"""Linear solvers, collective helpers, and the one module that knows PyOP2's internals."""
