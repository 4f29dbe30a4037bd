"""Every constant that tunes a step, each with its reason. `make constants` halves and doubles them.

Bounds on round-off, physical constants, and caps that only end a failing search tune nothing, and
stand where they are used. `passes/control.py` has the constants that steer the passes.
"""

from math import radians

# Reconstructing the front
# ------------------------
# One front explains a ring of cells if its normals add up to this share of their lengths. Two
# fronts that face each other, or a nucleus, give far less.
COHERENCE = 0.7
# It must also leave no more than this share of the ring's volume unexplained.
MISFIT = 0.25
# In cells: the thinnest layer on a wall that has a front. The heat flow through a layer goes
# like one over its thickness, so that must be bounded.
THINNEST_LAYER = 0.01
# Each round makes the level several times more like a plane.
RECONSTRUCTION_ROUNDS = 2

# Where the front is fitted
# -------------------------
# The mesh stays as it is until this share of some node has melted or frozen, since every remap
# conducts a little heat.
KEEP_MESH = 0.02
# In cells: the furthest that a fitted front travels in a step. The mesh resolves a faster one.
FITTED_TRAVEL = 1.0
# A node falls back unless this share of the front within two rings of it can be fitted too. A
# small patch gains nothing, and its rim disturbs the nodes around it.
FITTED_NEIGHBOURS = 0.75
# The share of its ring that must melt or freeze before a node that fell back is fitted again. A
# fit that comes and goes loses a little volume each time.
WAIT_TO_REFIT = 0.1
# The cells beside a front do not resolve it if they take up this share of the heat that drives it.
SENSIBLE_SHARE = 0.6
# In cells: a front that is this far from where it was expected has the mesh fitted again.
REFIT_DISTANCE = 0.1
# In cells: the longest offset for which the tangent holds. A longer one chokes the heat flow.
LONGEST_OFFSET = 0.5
# A node that carries the front already counts as this much nearer, so a resting front keeps it.
INCUMBENT = 0.8

# Moving the nodes
# ----------------
# A surface that turns by more than twice this angle at a node has a ridge or a corner there.
FEATURE_ANGLE = radians(20.0)
# An edge runs along a node's surface if it leaves it by no more than this angle.
ALONG_ANGLE = radians(24.0)
# A node that slides off a curved wall must stay clear of the axis by this many times its bulge.
OFF_AXIS = 4.0
# The least volume of a cell, over its reference volume. Flat cells are part of the method, so
# this only has to be clear of round-off and of the clamp on the Jacobian.
LEAST_VOLUME = 1e-4
# A squashed cell is pushed open by this much more than it lacks, which ends the sweeps.
PUSH_OVERSHOOT = 0.4
# In cells. A cell that its nodes can hardly open would throw them further than this.
LONGEST_PUSH = 0.15
# After so many sweeps, the nodes of the cells that are still squashed go back.
UNTANGLING_SWEEPS = 12
# Rounds that balance what the nodes of a front receive against their areas. With none, the error
# of the temperatures is five times as large.
BALANCING_ROUNDS = 12
# The smaller this is, the more a node's remap prefers the cell that it moves into to those that
# it moves past. At zero, round-off would choose between two cells.
REMAP_BLEND = 1e-3

# The solve
# ---------
# A residual may stay if it is this share of the step's own change. The next step takes it up.
LEFT_OVER = 1e-3
# Newton's method takes a front one cell further in an iteration. Cheap sweeps, this many at a
# time, take it the rest of the way. They reach so many rings around the nodes that change phase.
JACOBI_SWEEPS, SWEPT_RINGS = 6, 3
# The most rounds of sweeps, of a line search, and of linearising loads anew.
SEARCH_ROUNDS = 8
# How far a temperature may pass a bound, as a share of that bound's distance from melting.
RANGE_SLACK = 4e-3
# A temperature that is this share of the range outside it shows a step that has gone wrong.
FAR_OUT = 0.2

# Steps in time
# -------------
# The share of a step's mean heat flows in those that the next step starts from; the rest is from
# its end. One gives BDF2, and zero Crank-Nicolson, which is more accurate but rings.
MEAN_FLOWS = 0.75
# A sudden change by this share of a load's size is a jump, at which the scheme starts anew.
JUMP = 0.02
# After a jump the solution varies like the root of time. Substeps then start at this share of
# the step, and double.
FIRST_SUBSTEP = 1 / 4
# A step this many times longer than the age of the heat flows cannot go by them, and is damped.
LEAP = 16.0
# In cells: how far the front should travel in an adaptive step, at the default accuracy.
STEP_TRAVEL = 0.4
# From one step to the next the length grows by no more than this factor, within which BDF2 is
# stable. A step that should have been as much shorter is taken again.
STEP_GROWTH = 2.0
# The first step is this share of the time that heat takes to leave a typical node.
FIRST_STEP = 0.02
# No step is shorter than this share of the first, whatever the error estimate says.
SHORTEST_STEP = 1e-3
# No step is longer than this share of the run, so that brief inputs are less easily missed.
LONGEST_STEP = 0.05
# A front that is not fitted moves in stairs. Errors under this share of a stair are the mesh's.
STAIRS = 0.25
# The data may be this many times `accuracy` from a straight line in a step, and so may a flow.
DATA_BEND = 20

# Flow
# ----
# The advection's correction of second order is renewed while that would change the step by this
# share of itself.
STALE_CORRECTION = 0.05
# That happens up to so many times. As many times, it is dropped around the extremes that it makes.
CORRECTION_ROUNDS = 2
# A new extreme counts from this share of the range.
FAINT_EXTREME = 1e-3
# An old one is followed for up to so many cells in a step.
FURTHEST_EXTREME = 8
# An edge's heat is off its upwind node's by at most this many times that node's excess over the
# furthest of its neighbours on the other side. A straight profile needs a half on an even mesh.
LIMITER = 2.0
# Darcy's flux is found anew while the conductivities have changed it by this share.
STALE_SEEPAGE = 0.01
# If the temperatures change by as much of their range after so many rounds, the step is too long.
SEEPAGE_ROUNDS = 3
# A liquid's velocity holds once Newton's method has changed it by under this share.
SETTLED_VELOCITY = 0.15
# A step is too long if so many of those changes have been over this share of the one before.
VELOCITY_SETBACKS, VELOCITY_PROGRESS = 3, 0.75
# In a cell that is less molten, the drag would leave a thousandth of the flow. It is solid.
SOLID_SHARE = 0.1
# Where flow outruns diffusion within a cell, this share of speed × size steadies the divergence of
# the velocity, and the foreseen change of T. The first vanishes for the true flow, and the second
# as the iteration settles.
STEADYING = 0.2
# The tries of a step in which only the nodes near the trouble fall back. After them the whole front
# does, which always works, but has the enthalpy method's error and takes many steps to fit again.
LOCAL_FALL_BACKS = 3
