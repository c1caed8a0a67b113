"""The shipped actors, which are modelled here in code, and the tools that model them."""
