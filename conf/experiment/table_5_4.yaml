# @package _global_
# Volt-VAR: Table 5.4, two timescales with 1% of the voltage readings a minute late
sweeps:
  - task=ieee123 task.balanced=true agent=two_timescale agent.rounds=30 seed=0,1,2
  - task=ieee123 task.balanced=true agent=two_timescale task.late_voltage_share=0.01 agent.rounds=30 seed=0,1,2
