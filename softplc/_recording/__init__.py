"""The flight recorder: all that reaches the programs, and all that they make of it."""
