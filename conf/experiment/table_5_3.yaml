# @package _global_
# Volt-VAR: Table 5.3, the time to plan, train and act; start with an empty FEEDERGYM_CACHE
sweeps:
  - task=ieee123 task.balanced=true agent=slow_mpc
  - task=ieee123 task.balanced=true agent=mpc
  - task=ieee123 task.balanced=true agent=two_timescale agent.rounds=30 seed=0,1,2,3,4
