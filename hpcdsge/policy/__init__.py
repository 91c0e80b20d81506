"""The search for the best simple rule. Ramsey policy and discretion are transforms of a model instead."""
