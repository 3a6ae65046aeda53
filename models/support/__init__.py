"""What every model needs: arrays, errors, options and results."""
