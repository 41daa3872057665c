"""Every threshold of the waveform fit, with its unit and where it comes from.

docs/fit.md has the equations that use these names. "Set on" names the roads that a value was chosen on:
"ideal" for our simulator's, "stony" for the finite-difference roads of benchmarks/stony_roads.py that
were not kept unseen.
"""

# Weights. Each is the model's error as a share of a spread's rms signal.
REFLECTION_ERROR = 0.1  # what the field misses of a shielded antenna's reflections; set on stony
DIRECT_ERROR = 0.3  # of its direct waves, which pass its neighbours; set on stony
EARLY_ERROR = 2.0  # before the air wave, where only a leak inside the radar can arrive
DIRECT_INDEX = 2.0  # waves slower than this refractive index count as reflections; dry gravel has 2.2

# The variance of one real number in the data.
NOISE_ALLOWANCE = 1.15  # factor on the noise's energy, which is itself estimated to about 7 %
MODEL_FLOOR = 2e-5  # share of the energy that the field's quadrature and interpolation may miss
# Clutter and model error do not average away like noise. They count as this many independent numbers,
# set so that the bars cover the errors on stony.
INDEPENDENT_ERRORS = 100.0
INDEPENDENT_PER_CHANNEL = 7.0  # the same density, where a lane is fitted channel by channel
CALIBRATED_FIRMNESS = 30.0  # times the precision of what is expected of the antennas; set on stony

# Stopping.
ROUGH, FINE = 0.05, 0.005  # share of the unexplained energy that a step must promise: a trial, an answer
# A rival in another cycle is given up while it leaves this many times as much unexplained, and is behind by
# this many times what Newton's step promises. Of 254 that went on to win, on all kinds of road, none was.
HOPELESS_RATIO, HOPELESS_PROMISES = 4.0, 2.0
SAME_PERIODS, SAME_SHARE = 0.1, 0.15  # two fits this near in every time, permittivity and misfit are one
# A step that explains this share of the energy turns the traces' phase by 0.1 rad, and is then
# linear to 0.5 % of their amplitude.
# On a rough road it may be larger, since the second order is then small beside the misfit.
LINEAR_SHARES, LINEAR_PER_MISFIT = (0.01, 0.1), 1.5
CONTRAST_CHANGE = 0.15  # the share by which a contrast may fall in such a step
WAVELET_CHANGE = 1.5  # times that share, by which the wavelet may change with the Jacobian kept
NOISE_CHANGE = 8.0  # a channel's noise may rise this many times, with the weights kept
TANGENT_STATIONS = 32  # and both are kept for this long at most

# The test for one more interface, or for a gradient or a film.
SIGNIFICANT = 60.0  # noise variances; it was sought among thousands of depths and dips
LOCAL_RATIO = 0.6  # times the energy left unexplained around its reflection; set on stony
KEEP_SHARE = 0.5  # of that price keeps one that the last station had, so that it does not come and go
GRADIENT_RATIO = 0.3  # times all the unexplained energy; set on stony
FILM_RATIO = 1.0  # the same. A shield's near field imitates a film, and gained up to 0.35 on stony
USUAL_SPREADS = 7  # as on stony. Fewer are easier to fit, so both ratios then grow by the square
THINNEST_MM = 6.0  # a buried layer
THINNEST_MM_PER_ERROR = 250.0  # more for each unit of relative error, which a thin layer can imitate

# The test for a steel mesh, on the energy that a fit leaves between the channels of each spread.
STEEL_LEAST = 0.02  # share of the data's energy that must be left there, for any mesh to be tried
STEEL_RATIO = 0.12  # share of that which the mesh must explain,
STEEL_MODES = 2.8  # and at least as much as this many modes hold; stones gave up to 1.3 on stony
STEEL_KEEP_SHARE = 0.7  # of that price keeps the mesh of the last station
STEEL_SIZES = 0.15, 3.0  # of its echo, over that of the bars in bars.py

# The test for a joint along the road.
# A step across the lane must explain this much energy, in traces, and smooth layers must leave as much.
JOINT_TRACES = 2.0  # rough interfaces left up to 1.0 on stony
JOINT_SHARE = 0.55  # the step's share of all that differs between the channels there
JOINT_KEEP_SHARE = 0.7  # of both keeps the joint of the last station

# Misfit: the unexplained share of the energy.
CLEAN = 1e-3  # no other start could do better; ideal roads reach 1e-4
AGREEING = 2  # other starts that come to the same fit end a search, if clutter can account for its misfit
# So does a misfit within this many times what the stack's own clutter should leave, up to this; set on stony.
CLUTTER_ALLOWANCE, MOST_ALLOWED = 1.2, 0.08
LOST_RATIO = 2.0  # over the usual misfit: search again
STONY_MISFIT = 0.04  # the least on stony
POOR_MISFIT = 0.25  # flagged; twice the worst on stony
POOR_PLACE_MISFIT = 0.35  # the same for the few channels at a map's place, with all their clutter
MIN_SIGNAL = 3.0  # a stack's energy over its noise's, to be fitted at all

# What gets a row. Reflection coefficients, at normal incidence.
FAINTEST, FAINTEST_PER_ERROR = 0.018, 0.08  # with a perfect model, and more for each unit of relative error
# A shield's pattern reads as a dry surface layer, of up to this much for each unit of shielding on stony.
FAINTEST_SURFACE_PER_SHIELDING = 0.15
CLEAR = 0.05  # the signal has died where an interface of this much would not pass the test,
PAVEMENT_MM = 600.0  # which is said if it happens above this depth
THIN_MM = 50.0  # under half a wavelength, thickness and permittivity trade against each other
UNCERTAIN_MM, UNCERTAIN_SHARE = 15.0, 0.2  # two deviations of a depth, and of a permittivity, to be flagged
WET_RATIO = 1.25  # a surface layer's permittivity over the next one's; about 3 points of moisture

# What no residual shows, in the error bars.
FLOOR_MM, FLOOR_DEPTH_SHARE, FLOOR_PERMITTIVITY_SHARE = (
    0.25,
    0.001,
    0.003,
)  # the linearised step; set on ideal
ROUGH_MM = 4.0  # a rough road is stepped further: this much for each unit of relative clutter in the stack
DAMP_MM = 0.8  # a film of water also stands for the damp skin under it, which is thicker
CENTRE_MM = 5.0  # an uncalibrated antenna's phase centre, for each unit of relative error; set on stony
SHIELD_MISFIT = 0.06  # a shielded antenna's counts as this at least, which is the usual on stony
# The fit takes up most of a smooth error unseen, until cores check it. Both are set on fdtd-flat.
MODEL_ERROR_FACTOR = 2.0  # on the part of the variance that is neither noise nor clutter
UNSEEN_DEPTH_SHARE = 0.0035  # of a depth, once that part reaches CLEAN
UNEVEN_SHARE = 0.02  # a stony layer's permittivity differs across a place: this much for each unit of clutter
# Stones and roughness scatter energy out of a reflection. The subgrade's contrast in ln(permittivity) is
# uncertain by this share for each unit of relative clutter; set on stony.
SCATTERING = 0.5
USUAL_RISE = 0.5  # the contrast counts as this at least, since scattering may have taken most of it

# Work, counted in evaluations of the field over two layers. The output must not depend on a clock.
FULL_WORK = 600  # a search with nothing to go on, and the most that can be saved up
WORK_PER_STATION = 4
LOST_WORK, REVIEW_WORK = 300, 40  # for one search after the misfit jumped, and for one review
REVIEW_M = 15.0  # layers are reviewed this often: on a grid, so that part of a drive does as the whole
REVIEW_STATIONS = (1, 3, 7, 15)  # and this long after a search, which saw only half a metre
