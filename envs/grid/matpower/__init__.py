"""Read MATPOWER cases, through pandapower's converter."""
