"""Model-based planning for the baselines: searches that ask `envs.voltvar.model`."""
