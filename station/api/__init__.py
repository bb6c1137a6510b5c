"""The API: one table of methods, served as gRPC and as JSON over HTTP."""
