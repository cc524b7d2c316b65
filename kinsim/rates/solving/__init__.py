"""From what is given to the process: first its life cycle, then the men, people who differ, the census and couples."""
