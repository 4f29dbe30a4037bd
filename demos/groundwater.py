"""Freeze pipes in flowing groundwater: does the wall close? (cases/groundwater.toml)"""

from common import march_case, say

solver, steps = march_case("groundwater", __doc__)
closed = [r.time for r in steps if solver.probe([[0.1, 0.0], [0.1, 0.8]]).max() < -1e-6]
say(f"The wall has closed after {closed[0] / 86400:.1f} days." if closed else "It stays open.")
