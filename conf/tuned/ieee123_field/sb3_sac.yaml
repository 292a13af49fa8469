# The inverters, under the relays of local
defaults:
  - /tuned/ieee123_field/local@env_options.slow_controller
  - _self_
env_options:
  view: inverters
  slow_controller: {_target_: feedergym.agents.voltvar.baselines.LocalTaps}
reward_scale: 30.0
compress_rewards: true
discount: 0.0
learning_rate: 3.0e-4
lanes: 32
rounds: 14
steps_per_round: 480
keywords: {learning_starts: 5000, ent_coef: 0.002}
