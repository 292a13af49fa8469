# @package _global_
# Volt-VAR: the baselines and learners on the field tasks. scripts/leaderboard adds the stress tests.
validations: 2
sweeps:
  - task=ieee123_field,ieee34_field agent=ppo,two_timescale,mappo seed=0,1,2,3,4
  - task=ieee123_field,ieee34_field agent=ppo task.blind=true seed=0,1,2
  - task=ieee123_storage,ieee123_field,ieee34_field agent=oracle,forecast_mpc,local,no_control
  - task=ieee123_storage agent=ppo seed=0,1,2,3,4
  - task=ieee123_storage agent=ppo agent.discount=0 seed=0,1,2
  - task=ieee123_field agent=ppo agent.controls.memory_minutes=0 seed=0,1,2
  - task=ieee123_field agent=separate,two_timescale_no_lstm,ddpg,sb3_ppo,sb3_sac,sb3_td3 seed=0,1,2
  - task=ieee123_field,ieee34_field agent=linear seed=0,1,2
  - task=ieee123_field,ieee34_field agent=mpc,fixed_taps
  # slow_mpc finds the tap schedule of mpc in the cache.
  - task=ieee123_field,ieee34_field agent=slow_mpc
  # Relays that move every minute want a wider band. These were searched on the validation days too.
  - task=ieee123_field agent=local task.tap_minutes=1 agent.set_point_pu=0.99 agent.compensation=1.05 agent.band_pu=0.06
  - task=ieee34_field agent=local task.tap_minutes=1 agent.set_point_pu=1.03 agent.compensation=0.2 agent.band_pu=0.04
