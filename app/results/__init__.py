"""`Results`: what a run or an estimator has found, in the user's units. Nothing here needs Firedrake."""
