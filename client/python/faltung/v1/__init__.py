"""The messages and gRPC stubs that scripts/python-stubs generates from faltung.proto."""
