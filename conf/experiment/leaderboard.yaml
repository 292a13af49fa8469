# @package _global_
# Volt-VAR: the baselines and learners on the field tasks. scripts/leaderboard adds the stress tests.
validations: 2
sweeps:
  - task=ieee34_field,ieee123_storage,ieee123_field agent=ppo seed=0,1,2,3,4
  - task=ieee123_field,ieee34_field,ieee123_storage agent=no_control,local,forecast_mpc,oracle
  - task=ieee123_field,ieee34_field agent=linear seed=0,1,2
  - task=ieee123_field,ieee34_field agent=ppo task.blind=true seed=0,1,2
  - task=ieee123_storage agent=ppo agent.discount=0 seed=0,1,2
  - task=ieee123_field,ieee34_field agent=fixed_taps,mpc
  - task=ieee123_field,ieee34_field agent=local task.tap_minutes=1
