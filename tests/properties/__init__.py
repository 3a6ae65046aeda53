"""Properties of bills that need no specification, on studies whose keys are drawn at random."""
