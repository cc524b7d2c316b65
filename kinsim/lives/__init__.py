"""Lives as compiled code holds them: what the engines write, and what counting and pedigrees read."""
