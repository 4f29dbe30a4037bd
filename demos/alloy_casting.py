"""An alloy freezes across an air gap: where last, and how fast? (cases/alloy_casting.toml)"""

import numpy as np
from common import say, solve_case
from mpi4py import MPI

solver, _ = solve_case("alloy_casting", __doc__)
x = solver.temperature.function_space.tabulate_dof_coordinates()
times = solver.freezing_time.x.array
node = np.nan_to_num(times).argmax()
mine = np.nan_to_num(times[node]), *1e3 * np.abs(x[node, :2]), solver.cooling_rate.x.array[node]
time, r, z, rate = solver.mesh.comm.allreduce(mine, MPI.MAX)
say(f"The last liquid freezes at {time:.1f} s, at r = {r:.0f}, z = {z:.0f} mm, at {rate:.2g} K/s.")
