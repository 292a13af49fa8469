# Volt-VAR: multi-agent PPO, in which each inverter acts on its own readings
_target_: feedergym.agents.voltvar.mappo.MAPPO
per_key:
  taps: {rollout_steps: 24, discount: 0.85}
