# The IEEE 123 field scenario with six batteries, hourly prices and a price on overloads
_target_: feedergym.envs.voltvar.task.VoltVarTask
default_agent: ppo
preset: ieee123_storage
