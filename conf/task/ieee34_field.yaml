# Volt-VAR control on the published IEEE 34-bus feeder, with varied loads, clouds and noisy meters
_target_: feedergym.envs.voltvar.task.VoltVarTask
default_agent: ppo
preset: ieee34_field
