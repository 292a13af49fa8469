defaults:
  - /tuned/ieee123_field/two_timescale@_here_
