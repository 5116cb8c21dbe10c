"""Stations and poll lists: what a program declares, kept up by the bus between scans."""
