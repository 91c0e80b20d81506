"""From a Model to machine code: the period system, and kernels that evaluate it on many points at once."""
