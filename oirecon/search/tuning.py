"""The numbers that tune the search, each with its effect. The priors on a sky are not here, but with its parts.

A score is minus the log odds of a scene, a cost is a sum of squared residuals, and a beam is one resolution element.
The search is chaotic: judge a change on 32 skies or more.
"""

# How many values of each kind a step sees. More is slower, and past these the errors that rows share leave no gain.
ROUGH_VALUES = 300  # simple models, single epochs, and the first search of a stated model
COARSE_VALUES = 700  # first images on coarse pixels
COMPETING_VALUES = 1500  # scenes, while they compete
BINNED_VALUES = 3000  # the final fit, as far as binning channels gets there
COMPETING_CUBE_VALUES = 2000  # cubes, while they compete
FINAL_VALUES = 12000  # the final fit, beyond which it leaves out rows
VALUES_WITH_T3AMP = 16000  # of all kinds together, beyond which a cube does without triple amplitudes

# Ranking by the score.
PLAUSIBLE = 15.0  # by which a scene may trail, and still have a share of the result
PLAUSIBLE_FOR_A_CUBE = 50.0  # its other channels can overturn the verdict of the few that a grey scene sees
FAR_BEHIND = 150.0  # what a few faint companions can make up; a scene further behind is not revised
SOFTENING = 6.0  # divides differences in the shares, since a field's Laplace evidence is good only to several units
SCORE_TOLERANCE = 0.3  # at which the descent of a candidate stops; less is slower, and ranks no better
FINAL_NOISE_TOLERANCE = 0.5  # the same for the last noise of a model or a cube; more leaves it less settled
FLUX_PENALTY = 2.5  # of a new companion, whose flux is measured to about a tenth of the range that it could have had
BETTER_MINIMUM = 4.0  # in twice the score, by which a stated model must gain for its noise to be learned again
LEAST_ODDS = 0.003  # of another place for a companion, to be listed
SCALES_PENALTY = 5.0  # of setups whose wavelength scales differ; with less, those would take up other flaws
HALO_PENALTY = 5.0  # the gain that smooth light around the stars must promise to be fitted

# Ranking by a cost, where no noise has been learned yet.
CLEARLY_BETTER = 0.6  # share of another's cost: a companion is accepted, a ring enters as it is, a pair has moved
FAR_BETTER = 3.0  # times smaller a cost: the other is not worth a fit, or gives up setting the noise
PROMISING = 0.9  # share of the cost to which a step must get for another to follow
FITS = 3.0  # a chi-square up to which a rough model counts as fitting, and two sketches as alike
FOUND = 12.0  # the same for a coarse image; above it starts agree only in having missed the object
MODEL_SLACK, PAIR_SLACK = 0.5, 0.2  # shares of a crude model's misfit that a stated model, and an epoch's pair, get
ROUGH_PRIOR = 0.03  # the weight of the prior against such widened errors; more outweighs a faint part
ALIAS_LOSS = 0.3  # share of a companion's signal that another place may lose, and still get a fit

# Values that are set aside. Lower limits also set aside what a poor first guess misses.
ABSURD_MISFIT = 10.0  # times the typical misfit of a simple model, for the coarse images
ABSURD_ERROR_BARS = 30.0  # from a first scene, and half its value too
T3AMP_MISFIT = 2.0  # times that of V2, from which all of T3AMP is left out

# Effort. Each of these trades time against the chance of a wrong minimum.
HALVINGS = 4  # of the candidates in one competition
ROUNDS, FINAL_ROUNDS = 3, 6  # of a fit between two halvings, and of the last one
MOST_PASSES = 8  # over a table of moves
MOST_RIVALS = 4  # scenes in a result; a fifth has too small a share to show
FIRST_FITS = 2  # first guesses of each kind that get a whole fit
RIVAL_PLACES = 3  # places of one companion, or orbits, that are followed side by side
ALIAS_VALUES = 2**18  # places times values, that are tried as other places for a companion
PEAKS = 12  # of a map of the residuals, that get a descent
SHORTLIST = 40  # best points of a grid of places or of orbits, that get a closer look
DRAWS = 60  # from a stated model's prior, for each parameter
DESCENTS, DESCENT_STEPS = 5, 8  # from the best trials of one move, and the steps of each
KEPT_MINIMA = 6  # of a stated model or of one epoch
MOST_COMPANIONS, MOST_BESIDE_A_BODY = 11, 3  # of a simple model; more are better left to the pixels
FEW_STARS = 3  # up to so many stars are revised although they misfit, and so many discs may be extended light
FEWEST_STARTS, MOST_STARTS, QUORUM = 4, 16, 3  # on coarse pixels, and how many must reach the best fit

# When two things are the same.
SAME_PLACE = 0.6  # beams; a nearer companion is a part of its star, and a companion that stays so near is still
SAME_VISIBILITY = 0.02  # for two guesses of a stated model
SAME_IMAGE_DB = 14.0  # coarse fits of one minimum agree better than this
SAME_OBJECTIVE = 0.03  # for each value, between coarse fits: about 6% in chi-square
SAME_FIELD = 0.1  # of its width, by which a field's sides must move for a new fit to be worth while
SMEARED = 0.002  # change of the visibilities below which smearing is worth its cost only if the noise shows it
LEAST_CONTRAST = {False: 0.8, True: 0.3}  # that the channels' width must leave of a source, by whether it is modelled
FADING = 0.1  # fringes within a channel, from which a new companion is smeared; it then loses 2% of its contrast
CENTRAL = 0.7  # deviations of some light, within which a star may be its centre

# Shares of the flux.
FAINTEST_GUESS = 0.01  # a fainter companion may be a flaw of the night, so it waits until the noise is learned
FAINT = 0.03  # a companion, halo or background below it is a small change, which needs no careful start
BRIGHT = 0.15  # a central star above it gives the phases a reference, and a resolved one can have a surface
DIMMEST = 0.005  # that a fibre passes, where the scan for companions ends
MOST_UNEXPLAINED = 0.35  # of the light, that a form may leave at its start

# Sizes, in beams.
COARSE_PIXELS_PER_BEAM = 2.0  # of first images and of scans: the least that samples the beam
FAR = 14.0  # beyond the body, from which a companion stays out of the first image's field
WIDEST_BODY = 20.0  # the radius up to which a first guess is drawn, to start emission from
LARGEST = 200.0  # a size that is fully resolved, and the furthest that companions are looked for
NARROWEST_SCAN = 32.0  # the radius that is searched for companions at least
NEAREST_LIMIT = 1.5  # from which contrast limits hold; a nearer companion can pass for a larger star
NEAR_A_STAR = 5.0  # within it every peak gets a test, since the star's own freedom lowers the map there

# Sizes, as factors.
HALO_WIDTH = 2.0  # first guess of a halo's FWHM, over its star's diameter
ROOM = 1.35  # of a field that is shared by epochs or by channels; lines mostly come from beyond the continuum

# Companions that move.
SHORTEST_SPAN = 0.01  # days of data, below which no binary that can be resolved has moved
FEWEST_EPOCH_VALUES = 12  # for an epoch to have a place of its own
PARTS_OF_A_NIGHT = 5  # epochs, where there is only one night
SAME_FLUX = 0.4  # how far the log flux of one companion may scatter between epochs
ON_THE_PATH = 0.4  # beams, from which a fit of the visibilities reaches an epoch's place
DOUBT = 2.0  # the most that a path pays for taking an epoch's worse place
SHORTEST_PERIOD, LONGEST_PERIOD = 2.0, 10.0  # that are searched: in days, and in spans of the data
# The grid of orbits. A finer one is slower, and a coarser one steps over the true orbit.
PHASES, ECCENTRICITIES = 16, (0.0, 0.2, 0.4, 0.6, 0.78)
TURN_STEP, MOST_PERIODS = 0.12, 6000  # between neighbouring periods, in turns over the span; and their number
ORBIT_REACH = 2.0  # times the typical separation: how far out the places of an orbit may lie
ROUGH_ORBIT = 0.15  # of the separation: how near that grid comes to the true orbit

# The channels of a cube.
MODEL_CHANNELS = 48, 150  # the most that a model tells apart, with many rows and with few
INDEPENDENT_CHANNELS = 6  # in one bin: a spectrograph has ripples that no averaging removes
MANY_CHANNELS = 96  # from which their ripples would outweigh the one mean of a row
LEAST_GAIN_SHARE = 0.3  # of the grey fit's gains, to which many channels shrink them; more lets false wide light in
WIDEST_CHANNEL = 0.02  # of a merged channel, as a share of its wavelength; more blurs the baselines
DIFFERENT_CHANNELS = 4.0  # deviations at which two channels stay apart
SPECTRUM_ERROR = 0.01  # of OI_FLUX, for the same
CONTINUUM_CHANNELS = 61  # over which a continuum is taken: several times the width of a line
LINE_CONTRAST = 6.0  # times the ripple around it, from which a peak of the spectrum is a line
CONTINUUM_INDEX = 4.0  # how steep the continuum under a line usually is, as a spectral index

# Shapes that change with wavelength.
WIDE_BAND = 0.3  # as a share of the wavelength, from which a change gets more orders
ORDERS = 2, 4  # of its polynomial in wavelength, for either band
LINE_ORDERS, MOST_NODES = 4, 14  # the same for gas, and the most velocities at which it is painted

# The search for a cube.
CUBE_RIVALS = 1  # other grey scenes that are fitted in colour; each costs about half a second
CUBE_ROUNDS = 2  # of the final fit; a third adds a few tenths of a dB
RACING_ROUNDS = 6  # that a mixture and the leading cube may share, before they are compared
OF_COLOUR = 60  # effective parameters that colour usually adds to a grey scene
SATURATION = 0.6  # of the soft term; with none, a model escapes precise phases by losing its amplitudes
NEBULA_BLUR, ENVELOPE_WIDTH = 8.0, 2.0  # beams: first guesses of the light among stars, and of that around each

# The images of a mixture.
ABOVE_NOISE = 1.1  # times the largest singular value of pure noise, from which the residuals hold a pattern
BEYOND_SMOOTH_CHANGE, BEYOND_GAS = 1.75, 3.2  # the same, below which a mixture seldom beats those under usual errors
IMAGES_PER_PATTERN = 3  # positive images need more freedom than signed patterns
FEWEST_IMAGES = 3  # of a mixture: the two ends of a band or of a line, and its middle
LEAST_IMAGE_SHARE = 0.03  # that each image starts with in every channel, or it could never grow there
MOST_IMAGES, MOST_CUBE_PIXELS = 12, 24_000  # enough for a line that turns with a disc; their pixels bound the time
MOST_SKETCH_VOXELS, FEWEST_SKETCH_PLANES = 150_000, 20  # beyond the first, alike channels share a plane
PEDESTAL = 0.05  # share of a sketch's flux that starts spread wide, since dark pixels cannot respond
GUIDE_FREQUENCIES = 400  # for each image, at which a scene is made to resemble the sketch
CUBE_STEPS = 22  # in a round; linearising so many data is dear, so it descends further than in a grey fit
