"""The population as Mesa agents: the readable reference, and the engine to subclass."""
