"""How kernels meet the processor: packs of lanes, their arithmetic, calls and threads."""
