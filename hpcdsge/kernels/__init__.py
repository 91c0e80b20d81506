"""From a Model to machine code."""
