# @package _global_
# Volt-VAR: Table 5.2 and Figs. 5.4 to 5.6, two timescales and its ablations on balanced IEEE 123
sweeps:
  - task=ieee123 task.balanced=true agent=no_control,slow_mpc,mpc
  - task=ieee123 task.balanced=true agent=two_timescale agent.rounds=30 seed=0,1,2,3,4
  - task=ieee123 task.balanced=true agent=separate,two_timescale_no_lstm agent.rounds=30 seed=0,1,2
