"""From usage to money."""
