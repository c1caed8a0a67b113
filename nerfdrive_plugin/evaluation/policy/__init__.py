"""The policy under test, which runs in a process of its own."""
