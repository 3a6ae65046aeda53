"""What the pipelines' steps do: solve, gather, check and publish."""
