"""Velocities, given or from Darcy's law or buoyancy, and the heat that they carry."""
