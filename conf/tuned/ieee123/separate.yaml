defaults:
  - /tuned/ieee123/two_timescale@_here_
