"""What goes with the schedules: causes of death, people, parity patterns and moves between stages."""
