"""The service that a town gets from its own controls, which is the default for every site."""
