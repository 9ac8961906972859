"""`guardq bench`: the fleet beside its baselines, each pair measured in turns in one run."""
