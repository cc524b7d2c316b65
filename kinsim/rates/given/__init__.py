"""What the user gives, checked once, and the arguments of changed copies."""
