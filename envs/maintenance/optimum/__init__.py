"""The best replacement policy: each site's dynamic programme, and the action that follows it."""
