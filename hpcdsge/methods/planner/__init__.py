"""What the methods that solve a planner's problem share: vfi and lq."""
