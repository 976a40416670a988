"""The plant, and the ways to give one."""
