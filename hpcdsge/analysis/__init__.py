"""From a Solution to numbers: paths, responses, moments and errors."""
