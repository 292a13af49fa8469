# @package _global_
# Volt-VAR: two timescales on the three-phase feeders
sweeps:
  - task=ieee123 task.balanced=false agent=two_timescale seed=0,1,2,3,4
  - task=ieee34 task.balanced=false agent=two_timescale seed=0,1,2
  - task=ieee123,ieee34 task.balanced=false agent=no_control,local,mpc
