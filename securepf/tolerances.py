"""Every tolerance that bears on a verdict or a figure, with its reason.

Sizes of caches and batches stay beside their code, and forecasts of time are in `cost.py`. A
*deviation* is a standard deviation, a secret's *reach* is its prior deviation or a fifth of its
value if that is less, and the *size* is the power of ten nearest to the largest injection.
"""

# ---- What an adversary can read ----

# Significant digits of a real number. Real attacks use that many; the other four are rounding.
DIGITS = 12
# For attacks that are written for one protocol: of a voltage, and of a power as a share of the
# size. That is the default tolerance of the stop tests.
RESOLUTION = 1e-6
# Times a channel's rounding. Less would show false rank, and much more would pass it off as
# privacy.
ROUNDING_MARGIN = 3

# ---- The prior ----

# Deviations at which a draw is cut off, so that the knowledge `bounds` is true. Twins stay within.
FURTHEST = 4
# Of a power's mean, as its least deviation. A prior that is sure of a steady load would hide its
# first change.
LEAST_SPREAD = 0.01
# Times all secrets' deviations together: the prior of a result, which must not help any estimate.
VAGUE = 10
# A quantity is determined if equations fix it to SHARP times the size, under a prior that is too
# wide to help: up to WIDEST times the size.
SHARP, WIDEST = 1e-3, 1e3
# Of information in one direction, which is then known to a thousandth of its prior deviation.
MOST_BITS = 10
# An estimate is right if it is this near, as a share of the true value.
RIGHT_TO = 0.01
# An attack shows a leak if luck would beat the floor so far less often than this. An experiment may
# score thousands of attacks, and none of them should be called a leak in error.
CHANCE = 1e-6
# Of the variance of past snapshots: the shares that are tried as each bus's own, and not common.
OWN_VARIANCE_SHARES = (1, 0.7, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3)

# ---- The posterior ----

# Of a quantity's scale. Less is rounding, so an injection, a recovery or a noise counts as zero.
NEGLIGIBLE = 1e-12
# Of the largest singular value. A smaller one is the rounding of the SVD, and adds no rank.
RANK_CUTOFF = 1e-13
# Gauss-Newton has converged once each step is this share of the posterior deviation, since further
# steps would be lost in it. If that takes more than so many steps, the fit is given up.
FIT_CONVERGED, MOST_FIT_STEPS = 0.01, 20

# ---- The floor ----

# Of an output's size, or of the other outputs' moves. One that moves less is constant.
CONSTANT_OUTPUT = 1e-12
# The most digits of an output that count. A central solve gives no more.
OUTPUT_DIGITS = 13
# For the learned attack on outputs that fold or jump. They need no replays, and so are cheap.
FLOOR_DRAWS = 1000
# A secret gets models of its own only if its mean differs among so many bins of some output, by
# more than has this chance. With hundreds of secrets, the others would take nearly all the time.
DEPENDENCE_BINS, DEPENDENCE_LEVEL = 10, 0.01

# ---- Replays ----

# The most that a replay may differ from the log, as a share of the numbers in those messages. It
# lets an iteration amplify another computer's rounding, and still shows a change of the code.
REPEATS = 1e-4
# The most that a fast engine may differ from the messages, as such a share. Only rounding may.
AGREES = 1e-10
# So many messages at the start of a log are held against a replay. Changed code shows early.
CHECKED_MESSAGES = 2000
# The start of a long run: so many messages, and more for each party. That gets past its set-up.
START_MESSAGES, START_MESSAGES_PER_PARTY = 2000, 200
# Other secrets may take longer to converge. A replay is taken to have run away, and is cut short,
# at so many times the run's length and so many rounds more.
LONGEST_REPLAY, SPARE_ROUNDS = 4, 100
# A sample that aborts is tried again so many times, each time so much nearer to the run's secrets.
SAMPLE_RETRIES, SAMPLE_SHRINKAGE = 3, 4
# Of the vague prior: the range of the moves that test whether an unmodelled secret is sent. They
# are unequal, so that they do not cancel in a difference.
UNMODELLED_MOVES = (0.01, 0.02)

# ---- Stop tests ----

# Rounds beyond the run's end, in which a replay without its stop test can show that it goes on.
ROUNDS_PAST_STOP = 100
# Times a setting, to see whether it ends the run sooner. The first that is allowed is tried.
LOOSER_SETTINGS = (1e6, 1e3, 30)
# These find the value at which the length changes to 1 part in 70,000, so any secret can tip it.
STOP_BISECTIONS = 20
# Of the start of a long run. A stream that is still sent after this share belongs to its loop.
SET_UP_SHARE = 0.5
# A run of up to so many rounds is taken not to iterate. One that does may spend its last so many
# on handing out results, and those are not compared with the iterations of a longer run.
SHORT_RUN, CLOSING_ROUNDS = 6, 2

# ---- Masks ----

# Replays with other masks, which show whether a value depends on them. A value with few outcomes
# could pass those by chance, so it gets the larger number: a coin passes once in 16 million.
REMASKINGS, MANY_REMASKINGS = 3, 24
# Units in the last place of a Residue: the most that truncating shares is taken to move a value.
TRUNCATION_NOISE = 1 << 20
# The same for the real numbers that are decoded from it, as a share of the largest of their kind.
DECODED_TRUNCATION_NOISE = 1e-9
# An atom that other masks move by more than this has too many values to repeat one by chance,
WIDE_ATOM = 1 << 40
# unless its coefficient ends in so many zero bits, which may shift most of its own bits out.
LOSSY_BITS = 16
# Of a matrix that is followed entry by entry. A larger one gives atoms, which can only hide less.
MOST_MATRIX_ENTRIES = 20_000
# A sum that is so many bits larger than its changes is read from an offset, or a float loses them.
OFFSET_BITS = 20
# A mask that is so many bits smaller than the changes of a value hides nothing of them.
SHORT_MASK_BITS = 7

# ---- Twins ----

# Fewer pairs than this clear no view. They would miss a leak that shows in a fifth of all pairs.
FEWEST_PAIRS = 12
# No budget buys more. They would catch a leak that shows in one pair of 668.
MOST_PAIRS = 2000
# Of the largest output: the least size of any, since one may be 0 but for rounding.
LEAST_OUTPUT = 1e-3
# A smaller singular value is of outputs that follow from the others, and need no steering.
DEPENDENT_OUTPUTS = 1e-9
# The most that a group which shares a pair may fix of the secrets, and hold of the parties. Each
# other party's secrets then differ in most pairs.
GROUP_SECRETS, GROUP_PARTIES = 1 / 2, 1 / 4
# Of the fewest pairs: if some secret or output differs in fewer shared pairs, a party gets its own.
COVERED = 1 / 4
# Of the way to its twin: how far from a run that aborts we look for another that does.
BESIDE_ABORT = 1 / 16
# Twins' outputs agree to this share of their size. A solve leaves about a thousandth of that.
OUTPUTS_AGREE = 1e-12
# Deviations. Twins that are no further apart are one point, and test nothing.
APART = 1e-6
# Of a number's size: how far twins' views may differ, since their outputs agree only to rounding.
# Below it, the check of last digits takes over. Without outputs, views must agree to the last bit.
ALIKE = 1e-11
# Replays of each twin, with other randomness, in which a difference must stay for it to be a proof.
# If the two views had one distribution, that would happen less than once in ten million.
CONFIRMATIONS = 12
# Times the scatter in those replays, or the protocol's own error, that the difference must pass.
CLEARLY = 30
# Of the chance to miss a leak, at which the rarest leak that the pairs would catch is stated.
MISSED = 0.05

# ---- Last digits ----

# So many replays, at secrets so many reaches apart. That scrambles rounding errors, and leaves
# digits that spell out a secret as they are.
NEARBY_REPLAYS, NEARBY = 13, 1e-6
# Of how far a number moves between those: what the rounding of the outputs may do to it. That is a
# billionth of how far the outputs move it, and binds only where ALIKE is wider, beside an offset.
FOLLOWED = 1e-3
# The mean of 13 random unit vectors is this long less than once in ten million.
ALIGNED = 0.97
# Two numbers that agree to this share of their size are taken for copies of each other.
COPIES = 1e-9
# Last bits by which arithmetic alone may set two copies apart.
ROUNDED_BITS = 8

# ---- Slopes ----

# Of a secret's value: the step for the slopes of a declared output.
OUTPUT_STEP = 1e-3
# Times the error of its slopes: the finest precision of a number, where the error could pass for
# information.
BURIED = 100
# How far the error of differencing may turn a direction, and it still fix a bus.
TILT = 3e-5
# Slopes have errors, so they show a leak only beyond these: in bits, or in one secret's recovery.
LEAKED_BITS, LEAKED_RECOVERY = 0.01, 0.01
# The latter, where randomness from outside `link.random` blurs the slopes.
LEAKED_RECOVERY_IF_BLURRED = 0.1
# A recovery from here on is shown as 1.00, and so leaves nothing for another method to find.
NEARLY_ALL = 0.995
# A floor from here on makes a party trusted: to be at it is no comfort.
TRUSTED = 0.95
# Of a secret's value: its longest reach. A longer step may leave the grid without a solution.
LONGEST_REACH = 0.2

# ---- Where slopes hold ----

# A bend is a corner if it is so many times sharper than the bends beside it.
SHARP_BEND = 10
# Of a number's range over the prior: a smaller corner or jump does not mislead.
ROUGH = 5e-3
# The most that irregular numbers may add to a recovery, for the slopes' figure to stand.
SLOPES_HOLD = 0.03
# By how much a model must pass a figure that is only a linearisation.
CURVATURE = 0.01
# The scan has so many lines through the prior's mean, with so many points to each side of it.
SCAN_LINES, SCAN_POINTS = 3, 6
# These make each secret go from 0.7 to 1 of the way to the prior's edge, so corners are crossed.
SCAN_BASE, SCAN_SPREAD = 0.55, 0.3
# The most draws over which slopes that do not hold are averaged.
LOCAL_DRAWS = 8
# The largest gain in an attack's curved fit. Far from the answer, curvature fills the faint
# directions, and only the sharp ones lead the way. So those must keep their weight.
GUIDING = 1e14

# ---- Finite differences ----

# Of a number's size: the rounding of a float, with a little room.
FLOAT_NOISE = 1e-15
# Reaches: the step for a curved view. Shorter ones suffer from rounding, and longer from curvature.
# Near the limit of a grid's load it is too long, so three more are tried, each a quarter as long.
CURVED_STEPS = tuple(0.2 / 4.0**k for k in range(4))
# A step is short enough if the next shorter one gives the same slope, to this share.
SLOPE_CONVERGED = 1e-5
# Times its rounding noise: the precision of a curved number. Differencing amplifies that noise.
CURVED_MARGIN = 300
# Reaches: steps so short that a parabola fits them, and all that it leaves is rounding noise.
TINY_STEP = 1e-6
# Of the size, as the usual value of a secret where all are zero. It gives them a reach.
USUAL_SECRET = 0.1
# Far points show what changes only in jumps. So many lie in random directions at about one reach,
# so many again at about FAR deviations, and two move all secrets alike, to near the prior's edge.
FAR_DIRECTIONS, FAR, FAR_EDGE = 3, 2, 3.5
# The most that a linear number strays from its line, as a share of its move.
LINEAR = 1e-7
# The most that a number without curvature bends in one step, as a share of its slope.
NO_CURVATURE = 1e-13
# Of a slope. A larger error is no error of differencing: the number jumps, or a replay diverged.
GROSS_ERROR = 0.1
# Times its precision. A number with a smaller slope or range may stray by rounding alone.
JUMP = 1000
# Times its precision. A number that moves less than this moves only in its last digits.
FAINT = 10
# Random directions along which slopes are measured again, since an error looks like a leak.
SLOPE_CHECKS = 6
# How far those may miss a direction's slope, as a share of it. From the second on, the direction is
# dropped. Below it, its gain is capped at (first / miss) ** CONFIRMATION_POWER.
DOUBTFUL_MISS, FALSE_MISS, CONFIRMATION_POWER = 0.3, 0.5, 4
# Gains stop here, where they no longer matter and would swamp the faint ones.
SHARPEST = 1e9
# Times the gain that the numbers' own rounding can give. A dropped direction above it gets a note.
DROPPED_GAIN = 3
# The time of an analysis grows with the cube of its secrets, and its memory with their square.
MOST_SECRETS = 5000
# Sums of Residues that get slopes, for each secret and beside those. Later ones mostly repeat them.
SUMS_PER_SECRET, SPARE_SUMS = 8, 100
# A curve of recovery that is so near its end has no more to gain that a plot would show.
CURVE_LEVEL = 5e-4

# ---- Noise ----

# Each draw of noise is an unknown of its own, up to so many draws and seconds. Then it is sampled.
MOST_NOISE_DRAWS, NOISE_SECONDS = 3500, 150
# Numbers with randomness from outside the link, beyond which no sums are sought in which it
# cancels. Each such number costs a replay.
MOST_RANDOM_NUMBERS = 120
# Samples of noise beyond its directions, so that the sampled covariance can be inverted.
SPARE_SAMPLES = 32
# Times the range of three replays is more than a number's deviation, nearly always.
SCATTER = 3
# Deviations: the prior of a draw that wraps around. It then hides all but the sums that cancel it.
WRAPPING_WIDTH = 1e4

# ---- Epsilon ----

# The lengths of step that are tried, in scales of the noise or in sensitivities.
EPSILON_STEPS = tuple(10.0**power for power in range(-9, 7))
# Random directions in which they are tried. How far the slopes miss those is their error.
EPSILON_CHECKS = 3
# A step so short that a number which was rounded stays as it is.
WITHIN_ROUNDING = 1e-5
# Of a view that is not linear: the fewest draws, and the seconds for more, up to LOCAL_DRAWS.
FEWEST_EPSILON_DRAWS, EPSILON_SECONDS = 3, 30
# Times its scale: the noise in half of the draws that those are chosen from. Noise that is cut off
# then shows.
WIDE_NOISE = 4
# The same, in turn, for the replays that test whether any noise touches a part of the view.
NOISE_WIDTHS = (1, 30, 1000)
# Such replays a side, before a part counts as having no noise at all. They end at its round.
BARE_REPLAYS = 100
# Of a number's size: how near two replays are brought to be matched, and how far they may then be
# apart in the numbers that follow from those.
MATCHED, UNMATCHED = 1e-10, 1e-6
# Of a claim. An estimate is above it only by more, since slopes have errors.
CLAIM_MARGIN = 1e-3
# To which trials' scores count, as a share of a usual one.
SCORE_DECIMALS = 7

# ---- A series of runs ----

# Quantiles of the total load at which a protocol is analysed. The first gives the verdict.
OPERATING_POINTS = (0.5, 0.1, 0.9)
# Of all snapshots in one run, for a protocol that takes them. More take many minutes to analyse.
BLOCK_SECRETS = 2000
# The sharpest equation that the filter gets, since it works with their squares. That is a recovery
# of 0.9999. One that is so many times fainter than the prior is dropped.
SERIES_GAIN = 1e4
# Of a day, in the daily shape; and the hours that earlier rows must span for there to be one.
HARMONICS, WHOLE_DAY = 4, 20
# With a trait, and without. Each half of the homes then has two of each.
FEWEST_HOMES = 4

# ---- The learned attack ----

# With fewer draws, too few are held out to tell a gain from chance. More seldom pay for their time.
FEWEST_DRAWS, MOST_DRAWS = 120, 400
# Of replays in `attack`, at an effort of 1. Any budget may be overrun so many times, if the fewest
# draws need that.
ATTACK_SECONDS, OVERRUN = 30, 4
# Draws without a solution, beyond those with one, that bad luck explains. More mean a wrong prior.
SPARE_FAILURES = 8
# Of the draws: where those for fitting end, and those for choosing a model. The rest score it.
DRAW_SPLITS = (0.5, 0.65)
# The chance that a view which says nothing is taken for a leak.
FALSE_ALARM = 1e-4
# Student's t that one secret needs, once the gains on all together have passed that test.
SUPPORTING_T = 2
# Standard errors, beyond which a sample's mean or a correlation is not put down to chance.
SIGNIFICANT = 4
# Resamples of the held-out draws, and the quantiles of them that make a 95% interval.
RESAMPLES, INTERVAL = 400, (0.025, 0.975)
# Of the prior's squared error: a model must get below the first to be chosen, since a smaller gain
# is mostly chance. Below the second, no other model is tried.
WORTHWHILE_ERROR, SOLVED_ERROR = 0.97, 1e-3
# Ridge penalties, from one that suits an exact view to one that suits mostly noise.
PENALTIES = tuple(10.0**power for power in range(-12, 4))
# Against overfitting: the draws for each feature of a model, and the limits on a tree.
DRAWS_PER_FEATURE, MOST_LEAVES, SMALLEST_LEAF = 3, 40, 3
# Deviations at which a feature is clipped, so that one wild value does not swamp a fit.
FEATURE_CLIP = 10
# Ranges of the draws. A logged feature that is further out is one that replays do not reproduce.
FEATURE_RANGE = 2
# Decimals to which two scaled features must agree, to be one.
FEATURE_DECIMALS = 12
# A larger value comes from bytes that are no number, and its square could overflow.
LARGEST_FEATURE = 1e100
# So many of the first and last messages of a stream, or values of a message, are features each.
FIRST_FEATURES, LAST_FEATURES = 24, 4
# A stream with up to so many values also gives their products and ratios, in which a factor drops.
PAIRED_VALUES = 4
# The widths of the last bits of a number that are features, since a secret may be written there.
LOW_BITS = (8, 16, 32)
# Text is hashed into so many classes, for a choice among a few words. So many of its bytes are
# searched for numerals, and so many are read as one whole number.
TEXT_CLASSES, TEXT_BYTES, INTEGER_BYTES = 8, 1000, 16
# With no more features than this, such as a run's length, adversaries share one fit. Their own
# secrets would help too little to pay for a fit each.
SHARED_FIT_FEATURES = 4
