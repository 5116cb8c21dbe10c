"""Stations, their points and poll lists: what a program declares, kept up between scans."""
