# PPO in plain torch, for any task with an environment; with an LSTM or a limit if you wish
_target_: feedergym.agents.ppo.PPO
