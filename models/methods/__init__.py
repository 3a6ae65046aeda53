"""The allocation methods, a module or folder each."""
