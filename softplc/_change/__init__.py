"""Online change: new programs take over from the running ones between two scans."""
