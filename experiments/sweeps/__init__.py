"""Parameter experiments: scenarios that share their luck, run in pieces that survive an interruption."""
