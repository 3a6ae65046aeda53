"""Rules that decide how much each generator produces."""
