"""Reading data files into series of numbers. Nothing here depends on a model."""
