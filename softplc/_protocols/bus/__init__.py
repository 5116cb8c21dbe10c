"""Taking turns on a Modbus line: the scheduler, and the reads and writes that it is given."""
