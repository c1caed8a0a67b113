"""The only places that know other software's protocols."""
