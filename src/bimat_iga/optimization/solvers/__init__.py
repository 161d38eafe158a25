"""Methods of numerical optimization. They know arrays, and nothing of designs."""
