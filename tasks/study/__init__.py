"""From a study file to the grid that it describes."""
