defaults:
  - _self_
  - task: ieee123
  - agent: default
  - optional tuned@agent: ${task}/${agent}
  - experiment: null
  - override hydra/launcher: joblib
  - override hydra/job_logging: none

seed: 0

hydra:
  run:
    dir: runs/${hydra.runtime.choices.task}-${hydra.runtime.choices.agent}-${now:%Y%m%d-%H%M%S-%f}
  sweep:
    dir: runs/${sweep_name:${hydra.runtime.choices.experiment},${now:%Y%m%d-%H%M%S}}
    subdir: ${job_name:${hydra.overrides.task}}
  # Hydra would write here before we can check that the folder is this run's.
  output_subdir: null
  job:
    name: feedergym
    chdir: false
