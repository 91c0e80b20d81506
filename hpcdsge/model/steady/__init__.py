"""The steady state: checking a closed form, or solving from a guess."""
