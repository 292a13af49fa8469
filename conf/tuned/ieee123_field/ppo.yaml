_target_: feedergym.agents.voltvar.feeder_ppo.FeederPPO
steps_per_round: 1440
twins: 4
rounds: 32
lanes: 64
hold_minutes: 2
controls:
  safe_start: true
  relay_pu: [0.97, 1.04]
per_key:
  taps: {rollout_steps: 24, discount: 0.85, gae_lambda: 0.8, ordinal: true, initial_std: 0.15, batch_size: 384,
    epochs: 5}
  inverters: {rollout_steps: 30, discount: 0.55, gae_lambda: 0.9, initial_std: 0.3, final_std: 0.08, batch_size: 960,
    epochs: 2}
