"""The data of a study: its network, snapshots and schedules."""
