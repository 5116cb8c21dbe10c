"""Masters that poll between scans: Horner's two modules, and the poll list."""
