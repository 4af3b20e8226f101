"""The fit's constants, each with its reason. None is in the units of a record, unless it says so.

A value with no other reason given was set on simulated tracks and on the recordings that
docs/benchmarks.md lists, where results change little with it.
"""

import math

# --- The part of a record that is fitted. A bounded part keeps the fit's time bounded.

STRETCHES, STRETCH_LENGTH = 4, 600  # Long enough to hold several maneuvers.
# A sensor's noise changes with place and time, so it is sampled in more places.
SENSOR_STRETCHES, SENSOR_STRETCH_LENGTH = 20, 300
START_SAMPLES = 3  # A diffuse start uses up to so many, so no kind of model is judged on them.
FEWEST_SAMPLES = 4  # With fewer there is no innovation, and the noise is a guess.
FEWEST_FIXES = 5  # At distinct times: fewer cannot tell a sensor's errors from the motion.
BRIEF_RATIOS = 1e-3, 30.0, 10  # Of q to sigma²: from hardly any motion in such a record, to all.
BRIEF_WILD = 6.0  # A sample so many times rougher than the median one needs the robust fit.
FEW_SAMPLES = 12  # Below this count, sigma is uncertain by a third, and the user is warned.
PLAIN_FIX = 5.0  # In metres: the error of a satellite fix about which nothing is known.

# --- The choice among candidates.

FOLDS = 5  # One fix in so many is withheld at a time, so the others are nearly the whole record.
FEWEST_WITHHELD = 10  # Two in each fold. A standard error from fewer differences means little.
CLEARLY = 2.0  # In standard errors: an equal candidate wins by chance about one time in forty.
# A step of drift, over the scatter, from which it soon outweighs the scatter in a smoother's error.
LARGE_DRIFT = 0.5
# Outside these, on at least so many fixes, further folds would hardly ever change the outcome.
SURELY_NOT, SURELY, ENOUGH_WITHHELD = -1.0, 3.5, 30
FOLD_PASSES = 12  # Of the reweighted smoother. Its predictions settle sooner than its levels.
FOLD_DRAWS = 8  # Of the histories, as for a long record.
# Factors that a candidate may put on its predicted covariances. So its score tells whether it
# knows when and in which direction errors are large, whatever its convention for their scale.
SCORE_SCALES = tuple(1.25**power for power in range(-20, 21))
# Each parameter is charged this times log N. It is twice the usual charge, since the samples of a
# real track are far from independent.
PARAMETER_CHARGE = 1.0
# In seconds, on the globe: from this step the model lets a target forget its velocity, so motion
# that is steady between maneuvers is no candidate.
SPARSE_STEP = 120.0
MOST_REJECTED = 0.2  # A model that takes more of the samples for outliers does not suit them.
REJECTION_PRIOR = 20  # Good samples added to that count, so that two outliers in five are no sign.
ALIKE_NOISE = 3.0  # Columns with no names can be a position if their noise is within this factor.
UNLIKE_NOISE = 1.3  # Past this factor, which chance seldom gives, each axis is also fitted alone.
FEWEST_FOR_UNLIKE = 50  # From so many samples, noise that differs by ALIKE_NOISE is not chance.

# --- First looks at a record.

# Whether repeats are stale is judged by the speed between these many fixes before each, and the
# ground made up within the second number after it.
STALE_BEFORE, STALE_AFTER = 6, 2
HEADING_SPAN = 6  # The steps that give a heading. Its ends are not in the residual that it judges.
FEWEST_FOR_JITTER = 20
MOVING = 10.0  # A chord must be so many times the noise for its direction to mean anything.
ROUGHER_ALONG = 1.25  # Poor time stamps show as at least this much more noise along than across.
ROUGHER_BY_CHANCE = 6.0  # Over the root of the count: what chance adds to that ratio at most.
JITTER_SHARES = 0.75, 0.9  # The quantiles compared. Stamps that are poor at times show in the last.
WIDEST_BEARING = 30.0  # In degrees. With more noise, a plot is no position.

# --- White noise.

GATE_BASE, GATE_PER_AXIS = 21.0, 3.3  # The NIS that noise passes about once in a million samples.
GATE_MARGIN = 3.0  # Over the largest NIS that lasts for three samples, which is the target's own,
GATE_QUANTILE = 0.99  # where "largest" leaves out the rarest.
LEAST_INLIERS = 0.9  # Or the still fixes of a parked target could set the noise for all.
# Logarithms of the process noise, in the measurement's variances a step: the coarse search,
LOG_Q_GRID = range(-22, 6, 3)
LOG_SIGMA_GRID_WITH_JITTER = -2.0, -0.7  # and of sigma, where jitter explains part of the noise.
LOG_LIMITS = -35, 25  # Beyond these a filter's arithmetic fails.
SIMPLEX_EDGES = -0.3, 1.5, 0.5  # In log sigma, log q and log jitter: about how well each is known.
SIMPLEX_CALLS, LOG_TOLERANCE, COST_TOLERANCE = 90, 0.05, 0.1  # Finer would be lost in the error.
QUIET_WINDOW = 30  # Samples. Most windows of this length hold no maneuver.
WINDOW_START = 10.0  # A factor on P at a window's start, so that its past hardly counts.
QUIET_QUANTILE = 0.4  # Of the windows' process noise: just below the median.
QUIET_RANGE = -6, 3  # In half-decades about the overall process noise.
MIXTURE_ROUNDS = 30
# A filter that must follow sharp turns takes some noise for motion, so a position's sigma is at
# least this times the cautious floor from its sixth differences.
POSITION_NOISE_FLOOR = 1.5

# --- Maneuvers.

# For each parameter, the prior standard deviation of its logarithm, in the order of the search.
# Sizes can be guessed from the record, and rates and quiet levels hardly.
MANEUVER_SPREADS = {
    "jitter": 1.0,
    "noise": 0.5,
    "quiet": 4.0,
    "thrust": 1.0,
    "turn": 1.0,
    "kick": 1.5,
    "shift": 1.5,
    "thrust_rate": 1.5,
    "turn_rate": 1.5,
    "kick_rate": 2.0,
    "shift_rate": 2.0,
    "end_rate": 1.0,
    "busy": 3.0,
    "wander": 3.0,
    "along": 2.0,
    "outliers": 2.0,
}
# A long path is fitted by a narrower beam, on the first samples of each stretch. In simulation
# that costs its smoother nothing that can be measured; on a short path it would cost 2 %.
NARROW_BEAM, NARROW_LENGTH = 12, 300
# First guesses. Maneuvers are brief, so each is larger than the change of velocity in a step that
# the overall process noise gives, and little of that noise is left between them.
THRUST_GUESS, KICK_GUESS = 1.5, 3.0
QUIET_GUESS, BUSY_GUESS = 0.03, 0.3
WANDER_GUESS = 1e-4  # Of a maneuver's squared size, in each step.
ALONG_GUESS = 0.1  # A turn's acceleration along the path, over that across it.
SHIFT_GUESS = 8.0  # In sigmas: a smaller jump of position would pass for noise.
# The rates of the rarer kinds of change, over that of the usual kind.
LESS_OFTEN, RARELY, VERY_RARELY = 1 / 3, 0.1, 0.01
# The search, in prior standard deviations and units of log likelihood.
SEARCH_STEP, NOISE_SEARCH_STEP, SEARCH_REACH, SEARCH_SWEEPS = 0.6, 0.15, 8.0, 4
PARABOLA_GAIN = 0.1  # A parabola's vertex is tried if it promises this much.
SETTLED_GAIN, SWEEP_GAIN = 0.3, 1.0  # With less, a parameter or the whole search has settled.
UNSETTLING_GAIN = 15.0  # A sweep that gains more has moved so far that all are searched again.

# --- A sensor that drifts.

# First levels. The noise of a first look is shared between the scatter and the drift, and the
# motion starts with a small part of it.
FIRST_SCATTER, FIRST_DRIFT, FIRST_ACCELERATION, FIRST_JERK = 1 / 2, 1 / 11, 0.1, 0.01
FIRST_JITTER = 0.05  # In steps.
LEVEL_STEP = 10.0  # The most by which a level moves in one pass, so that none runs away.
# In the first passes, a sample's size counts up to this times the usual one, taken at this
# quantile and with this floor. Outliers have no Student-t scale yet.
ROUGH_CAP, ROUGH_QUANTILE, ROUGH_FLOOR = 20.0, 0.8, 0.05
LOCAL_PRIOR = 0.5  # Degrees of freedom that keep a local ratio finite where there are none.
# On the globe, the most that a level can be: in metres a step for a receiver's drift, and in m/s²
# for a vehicle's acceleration, which may act for half of a step longer than two seconds.
MOST_DRIFT, MOST_ACCELERATION = 3.0, 3.0
HEIGHT_RATIO = 1e3  # The most by which a height's noise can differ from the plane's.
LEAST_DRIFT = 0.05  # In sigmas, so that the filter can always follow a small jump of the sensor.
TIMED_FREEDOM = 0.1  # Timing that takes fewer degrees of freedom a sample is no fault.
# Motion that is too quick for its fixes passes for noise. So one candidate has a sensor with this
# share of the scatter, and a drift with this share of that variance.
PRECISE_SCATTER, PRECISE_DRIFT = 0.1, 0.1
# Where the fixes are far apart, another has this share of the scatter, and true time stamps.
TRUSTED_SCATTER = 0.01
EXACT_NOISE = 1e-4  # Of a step: what is assumed of fixes that show no noise at all.
REPORTED_DRIFT = 0.01  # In sigmas, where the scatter is as reported: next to none.
# In decades about hindsight's process noise. A filter needs more, as it cannot see turns coming.
FILTER_Q_GRID = -1.0, -0.5, 0.0, 0.5, 1.0, 1.5, 2.0
GATES = 60.0, 600.0, 6000.0, math.inf  # The first is taken that rejects at most this share
MOST_GOOD_REJECTED = 0.004  # of the fixes that hindsight accepts.
MANEUVER_QUANTILE = 0.95  # Of the smoothed accelerations: the size of a maneuver.
# A vehicle's maneuvers, with rates per step and sizes in that acceleration. One begins every
# hundred steps and lasts for twenty. The noise is raised for the drift that blending ignores.
VEHICLE = {
    "noise": 1.5,
    "quiet": 2.0,
    "start_rate": 0.005,
    "end_rate": 0.05,
    "along": 1 / 3,
    "wander": 0.01,
    "kick_rate": 1e-4,
    "kick": 10.0,
}

# --- Agility.

AGILITY_GUESS = 0.8  # Of the acceleration that would account for the overall process noise,
LEAST_AGILITY = 0.1  # and at least this, in sigmas over the squared step.
READINGS_QUIET = 0.1  # Of a fit of readings' process noise: what is left between maneuvers.

# --- Readings: the start.

FIRST_READINGS, FIRST_STEPS = 40, 6  # The first noise is fitted on whichever is more.
GUESSED_ANGLE = 1.0  # In degrees, and for lengths and other kinds a share of the scene or spread.
GUESSED_LENGTH, GUESSED_OTHER = 0.01, 0.03
LEAST_NOISE = 1e-5  # Of that guess. Exact readings would make the information singular.
# Of the noise that no smooth motion explains: the least that a lone sensor has.
UNSMOOTH_SHARE = 0.9
FEWEST_FOR_ROUGHNESS = 8
FIRST_SPAN, SPAN_GROWTH, LONGEST_SPAN = 12, 4, 20_000  # Readings that a straight line is fitted to.
TRIAL_READINGS, PLUGIN_TRIAL_READINGS = 2000, 150  # Starts are tried on so many; plugins are slow.
TRIAL_Q_DECADES = range(-10, 3, 2)  # Of the position's variance a step.
SCENE_READINGS = 200  # These show where the sensors are.
# The start's standard deviation, as a share of the distance from the sensors: wide, yet within
# the range where the Jacobians hold. That of the velocity is a multiple of the speed, or of a
# share of that distance over the record.
START_REACH, START_SPEED, START_LEAST_SPEED = 0.3, 2.0, 0.1
START_SPEED_QUANTILE = 0.9  # Of a fitted path's speeds: the one that the start must allow for.
VELOCITY_STEPS = 5.0  # A velocity is compared with a position or an acceleration over so many.
UNKNOWN_RANGE = 1000.0  # In metres, where one still sensor's angles give no scale at all.
FREE_START = 25.0  # A factor on that covariance in the smoother, where it only bounds each step.

# --- Readings: the iterated smoother.

MOST_READINGS = 20_000  # The noise and the biases are fitted on so many.
FEW_READINGS = 30  # With fewer the user is warned, and a channel is not searched for a jump.
FEWEST_STEPS_FOR_MANEUVERS = 10
ROUNDS = 14  # Of noise, biases, path and process noise in turn.
CORRELATION_ROUNDS = 8  # The last of those. Before them, a lagging path looks like correlation.
FIRST_ITERATIONS, LAST_ITERATIONS = 4, 10  # Of the path alone, before and after the rounds.
LONG_RECORD_ROUNDS, MIRROR_ROUNDS, JUMP_ROUNDS = 3, 4, 6  # Each starts from a settled fit.
MIRROR_GAIN = 10.0  # In −2 log L, beyond what biases could give: with less, the side is left open.
# In −2 log L for each reading: what one of four sensors adds if its bias equals its noise.
# A side that leads by less is given with its mirror image.
MIRROR_DOUBT_EACH = 0.25
MOST_TOUCHES = 3  # A path is tried on the other side of its sensors' plane at so many steps.
SETTLED_STEP, ROUND_STEP = 1e-4, 1e-3  # A step's mean square, in the readings' variances.
SETTLED_NOISE = 0.03  # The change of a noise's logarithm in a round.
BACKTRACK, BACKTRACKS = 0.4, 6  # A step that the readings do not bear out is shortened so.
LOSS_SLACK, LOSS_SLACK_EACH = 1.0, 0.02  # The rise in loss that a step may cause: once; a reading.
ANGLES_SLACK = 0.1  # The same for the whole likelihood, which angles alone are held to.
# Another smoother's path still suits the Jacobians if its loss is at most this factor, this much
# a reading and this constant more.
VALID_FACTOR, VALID_EACH, VALID_CONSTANT = 1.5, 0.2, 10.0
LOG_Q_STEP, LOG_Q_TOLERANCE = 5.0, 0.3  # In one round.
LEAST_Q = 0.01  # Of the process noise that would move the target by one error over the record.
HEIGHT_Q_GAIN = 2.0  # In −2 log L: the price of a process noise of the height's own.
LEAST_AXIS_SIGMA = 0.05  # Of the first axis's, where maneuvers are scaled by each axis's noise.
RANGE_HELD = 0.999999  # The share of the range's variance that is taken away to hold it.

# --- Readings: noise and bias.

BORROWED_DEGREES = 20.0  # A sensor borrows so many from the others of its kind,
BORROWED_RATIO = 2.0  # whose variance counts as within this factor of its own.
ENOUGH_DEGREES = 15.0  # From so many, a median can be trusted.
TRIM_NIS, TRIM_ROUNDS = 16.0, 4  # A variance leaves out what is past four standard deviations.
MEDIAN_CHI2 = 0.455  # The median of χ² with one degree of freedom.
LONE_OUTLIER_LEVEL = 1e-4  # Of Student's test, by which the worst of a few readings is left out.
RESIDUAL_CLIP = 3.0  # In sigmas, so that outliers make neither a correlation nor a jump.
CLEAR_CORRELATION = 3.0  # In standard errors.
WHITE_SHARE = 0.6  # Where errors last, how far a sensor's weight follows its white noise alone.
MOST_CORRELATION = 0.8  # More than this is a bias or a lag of the path.
SKEW_TAIL = 0.05  # The tails of ranges' residuals are measured from the median to this quantile.
# Ranges are taken to read long if the long tail is longer by this factor, and by so many standard
# errors over the parts of the record.
LEAST_SKEW, SKEW_CLEARLY = 1.25, 3.0
MOST_SKEW = 10.0  # With more, the path would rest on a few short outliers.
MOST_ERROR_TERMS, FEWEST_TERMS_EACH = 320, 8  # Of all channels and of one. The cost is cubic.
MOST_ERROR_CELLS = 1_000_000  # Readings times terms, to which a long record is thinned.
TIME_WAVES, PLACE_ORDER = 12, 3  # The half periods, over the record, of the quickest terms.
SLOW_WAVES = 2.0  # From so many on, the power of a slow error falls.
# The usual variances of an offset and of each kind of wandering error, over that of the noise.
USUAL_OFFSET, USUAL_WANDER = 0.3, 0.05
SIZE_DEGREES = 0.3  # The readings that those usual variances count for.
SIZE_ROUNDS, SIZE_TOLERANCE = 12, 0.1
# In −2 log L: what a fault must gain to be corrected, and must promise to be tried.
FAULT_PRICE, PROMISING, MOST_FAULTS = 8.0, 2.0, 4
# The parts of a record that are withheld in turn, and the standard errors by which a correction
# must help to predict them.
BIAS_PARTS, BIAS_CLEARLY = 8, 1.5
CALIBRATION_ROUNDS = 3  # The biases are fitted in one of so many rounds,
SETTLED_BIAS = 0.1  # until no reading's correction changes by this share of its noise.
RANGE_SCALE, SOUND_SCALE = 0.005, 0.002  # Usual errors of a scale, and of the speed of sound.
# The usual error of a moving platform's heading, in degrees. A platform with a fine sensor has a
# fine compass, so it is at most this many times the noise of a bearing.
HEADING_ERROR, HEADING_NOISES = 1.0, 3.0
SLOW_WAVE = 1e-6  # In s/m. A slower wave is sound, whose speed is never known exactly.
GROUP_GAP, GROUP_GAP_QUANTILE = 10.0, 0.9  # A step so much longer than usual ends a group.
MOST_JUMPS = 4
JUMP_MARGIN = 10  # The readings that a jump needs on either side.
JUMP_WINDOWS = 3, 15  # Readings whose medians give its first size, as a path absorbs some of it.
JUMP_FIRST_SIGMAS = 1.5  # A smaller first size is not tried.
JUMP_SIGMAS, JUMP_STANDARD_ERRORS = 3.0, 8.0  # A jump must reach both, as it is the best of many;
JUMP_FIRST_SHARE = 0.4  # and this share of them before the noise is fitted again.
JUMP_PRICE = 25.0  # In −2 log L: for its size, and for the choice of its sensor and time.

# --- Readings: a fit that cannot be true.

ABSURD_SCALE, ABSURD_ANGLE = 0.2, 10.0  # No instrument is so far out; the second in degrees.
ABSURD_NOISE = 10.0  # Over a channel's own scatter. Multipath indoors reaches about half of it.
ABSURD_OUTLIERS = 0.4
UNSET_CLOCK = 10.0  # A bias of arrivals, in their noise.
DIAGNOSED_READINGS, MOST_SWAPPED = 48, 10  # The first readings, and the sensors, that are tried.
MENDED = 0.5  # A mistake is named if undoing it leaves less than this share of their cost.

# Clocks, from the source's own motion.
CLOCK_EVENTS, MOST_CLOCKS = 200, 40  # The events that are used, and the most sensors.
CLOCK_PROMISE = 0.5  # They are tried if one linear step leaves less than this of the variance,
CLOCK_GAIN = 3.0  # and set if the noise falls by this factor. Less is left to the fit of biases.
CLOCK_MOTION = 0.1  # Of the sensors' spread. A source that moves less is taken to stand still.
CLOCK_SLIGHT = 0.05  # Of that too. Unsure errors below it may be the paths', and count as biases.
CLOCK_ROUNDS = 40
MOST_CLOCK_WAVES = 120  # The terms of all sensors' wandering errors.
CLOCK_CONTENDER = 2.0  # A solution is refined if it leaves less than this of the best's variance.
CLOCK_CAUTION = 3.0  # On the prior's variances: that of Student's t with three degrees of freedom.
CLOCK_RIVAL = 12.0  # In −2 log L: a solution that is this much worse is ruled out.
CLOCK_UNSURE = 10.0  # In the noise of an arrival: from this doubt, the clocks are said to be open.

# Received power. The exponent is 2 in free space, and up to about 5 through walls.
USUAL_EXPONENT, EXPONENTS = (2.7, 1.0), (1.0, 7.0)  # Its mean and deviation; and its bounds.
EXPONENT_GROUPS = 150
