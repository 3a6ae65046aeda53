"""The edges: read a study, run a model, check, publish, report."""
