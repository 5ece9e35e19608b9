"""Every limit on size and on work. Sizes guard memory; work is counted, never timed."""

#: The work that one call may do at `effort=1`, in the units of `solvers.work`: about 20 seconds.
DEFAULT_WORK = 2e10

# What a caller may ask for.

#: Points in `u`. Each takes a few hundred bytes.
MOST_POINTS = 10**6
#: Steps in a horizon, and steps when each has laws of its own to prepare.
LONGEST_HORIZON = 10**6
LONGEST_UNREPEATED_HORIZON = 2**14
#: Steps in the law of the time of ruin, for each of which a whole function is kept.
LONGEST_RUIN_TIME = 20_000

# What a method may hold.

#: Phases of all claims together, in the ladder method, whose passes are cubic in them.
MOST_PHASES = 600
#: Phases of all waits together, in the methods that treat them as one Markov process.
MOST_WAITING_PHASES = 100
#: Cells of a uniform grid, over all states. Iteration keeps a few dozen copies of them.
MOST_CELLS = 2**21
#: Points that may be held while paths are followed exactly.
MOST_PATH_POINTS = 5e6
#: Panels of a mesh, and entries of the matrices on them that are kept at one time.
MOST_PANELS = 240
MOST_MATRIX_ENTRIES = 4e7
#: Terms of a Laplace inversion, each of which is a problem of its own.
MOST_INVERSION_TERMS = 420
#: Moves of a chain that keeps the time, for waits that take separate values.
MOST_CLOCK_MOVES = 10_000

# Laws and models.

#: Atoms listed for a discrete law: from SciPy's formula, and by the far cheaper ratios of masses.
MOST_ATOMS = 2**21
MOST_ATOMS_BY_RATIOS = 2**24
#: Cells of a density's table that may be unresolved at one time.
MOST_TABLE_CELLS = 50_000
#: A compound law: the points of one lattice and of all together, the cells of its table, and the
#: sums of atoms by which a density may be moved.
MOST_TOTAL_POINTS = 2**20
MOST_TOTAL_WORK = 2**24
MOST_TOTAL_CELLS = 4000
MOST_SHIFTS = 2000
#: Terms in the generating function of a count that has no closed form, over all its arguments.
MOST_GENERATING_TERMS = 2e9
#: An Erlang law with more phases is treated as any other density.
MOST_ERLANG_PHASES = 200
#: Steps after which lists of laws must repeat. Each is a state, and matrices are square in those.
LONGEST_CYCLE = 2000
#: Steps for which worst cases are followed under interest: enough for 2% a step in a search for a
#: safe capital, which every call makes, and for 0.2% in a search for a riskless retention.
SAFE_CAPITAL_STEPS = 2000
HAVEN_STEPS = 20_000

# Simulation.

#: Paths times steps that `sample_paths` may return.
MOST_SAMPLED_VALUES = 10**8
#: Claims that a compound law draws for one batch of totals. Beyond that it draws from its table.
MOST_DRAWN_CLAIMS = 2**25
#: Batches that an executor may hold at one time, and those times the points in `u`.
MOST_PENDING_BATCHES = 2048
MOST_PENDING_TOTALS = 2**22

# The best retention.

#: With no horizon, laws that are a function of k must pay for the treaty on this many steps.
PRICED_STEPS = 1000
#: A policy on bands: their number, the meshes tried, the improvements on each mesh, and the range
#: in typical steps.
MOST_BANDS = 100
MOST_BAND_MESHES = 12
MOST_BAND_IMPROVEMENTS = 12
LONGEST_BAND_RANGE = 1e12
#: A policy on cells: the ways in which steps can go, one step's ways times the cells, and that
#: product times a half-life.
MOST_BRANCHES = 20_000
MOST_BRANCH_ENTRIES = 1e7
MOST_HALF_LIFE_WORK = 2e9
#: Steps in which that iteration must halve its error, and the number of such halvings.
LONGEST_HALF_LIFE = 20_000
MOST_HALF_LIVES = 50
