"""The only places that know other programs' protocols."""
