"""The compiled power flow: a sparse LU and fixed-point current injection, eight lanes at once."""
