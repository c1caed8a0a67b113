"""The steps from lanes to a file: rows of neighbours, the network that they form, each road's shape, and the XML."""
