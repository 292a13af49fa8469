defaults:
  - /tuned/ieee34_field/two_timescale@_here_
