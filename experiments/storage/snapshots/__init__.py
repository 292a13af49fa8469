"""Any Python object graph as tensors and plain values, and back. `..state` is the way in.

A snapshot is a tree. A node is a plain value, or a dict with a `kind`. An object that `setup` made
has `was`, its path just after `setup`, and is restored into the object at that path in a fresh
agent, so views, optimisers and closures stay connected. An object that training made is built anew.
"""
