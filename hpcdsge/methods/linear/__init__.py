"""What the methods that expand around the steady state share: perturbation, eigen and lq."""
