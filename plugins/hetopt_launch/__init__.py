"""The launcher side of hetoptd. Imports only the client."""
