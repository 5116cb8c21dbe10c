"""Points: their declaration, their values on the wire, and the plan for reading them."""
