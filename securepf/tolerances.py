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

# ---- Replays ----

# The most that a replay may differ from the log, as a share of the numbers in those messages. It
# lets an iteration amplify another computer's rounding, and still shows a change of the code.
REPEATS = 1e-4
# The most that a fast engine may differ from the messages, as such a share. Only rounding may.
AGREES = 1e-10

# ---- Twins ----

# Fewer pairs than this clear no view. They would miss a leak that shows in a fifth of all pairs.
FEWEST_PAIRS = 12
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
