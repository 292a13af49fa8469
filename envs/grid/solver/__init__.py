"""The compiled power flow: a sparse LU and fixed-point current injection, for packs of lanes."""
