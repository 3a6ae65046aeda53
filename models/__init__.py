"""Pure numerics: no files, no orchestration, no printing."""
