"""Continuous casting: how deep is the sump of melt in the billet? (cases/billet.toml)"""

from common import march_case, say

solver, steps = march_case("billet", __doc__)
*_, last = steps
say(f"The sump is {1000 * (0.3 - solver.front_points()[:, 1].min()):.0f} mm deep.")
say(f"The mould and the spray take {-last.heat_flows[1] / 1000:.1f} kW.")
