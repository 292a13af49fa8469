# @package _global_
# Volt-VAR: Table 4.2 and Figs. 4.4 and 4.5, DDPG's three action spaces on balanced IEEE 34
sweeps:
  - task=ieee34 task.balanced=true agent=no_control,slow_mpc_one_step,mpc_one_step,slow_mpc,mpc
  - task=ieee34 task.balanced=true agent=ddpg task.inverter_action=polar,rectangular,reactive seed=0,1,2
