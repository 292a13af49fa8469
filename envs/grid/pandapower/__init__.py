"""Read pandapower nets, live or from their JSON files."""
