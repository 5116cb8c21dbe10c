"""What a controller is to run, from the command line or from plc.toml."""
