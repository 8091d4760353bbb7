"""The Processing provider. Its algorithms declare parameters and call `core`."""
