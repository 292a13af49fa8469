# Replace the transformers that dynamic programming picks, from the true hazards of their records.
_target_: feedergym.agents.maintenance.policies.Optimal
