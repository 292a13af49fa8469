# The inverters, under the relays of local
defaults:
  - /tuned/ieee123_field/local@env_options.slow_controller
  - _self_
env_options:
  view: inverters
  slow_controller: {_target_: feedergym.agents.voltvar.baselines.LocalTaps}
reward_scale: 10.0
compress_rewards: true
discount: 0.5
lanes: 64
rounds: 200
steps_per_round: 128
batch_size: 1024
keywords: {n_epochs: 5, policy_kwargs: {log_std_init: -1.6}}
