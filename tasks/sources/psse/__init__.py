"""PSS/E RAW and RAWX: `raw` and `rawx` give records, of which `reader` makes a network."""
