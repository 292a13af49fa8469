# The agent of the frozen runs of format 2
_target_: mine.Mine
