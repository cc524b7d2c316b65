"""What goes with the schedules: causes of death, people, parity patterns, unions and moves between stages."""
