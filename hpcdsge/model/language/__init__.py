"""The .mod language: from a file's bytes to its equations and the steps that calibrate them."""
