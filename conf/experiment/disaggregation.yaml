# @package _global_
# The methods that see net load alone, on the Fontana homes: 28 days from each month's first Monday.
defaults:
  - override /task: disaggregation

hydra:
  sweeper:
    params:
      agent: export_only,proxy_regression,sossan_c,sundance,community,hmm,mhmm
      ++task.start: 2016-08-01,2016-09-05,2016-10-03,2016-11-07,2016-12-05,2017-01-02,2017-02-06,2017-03-06,2017-04-03,2017-05-01,2017-06-05,2017-07-03
