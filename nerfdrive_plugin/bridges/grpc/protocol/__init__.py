"""The messages and services, and what their values mean. No torch."""
