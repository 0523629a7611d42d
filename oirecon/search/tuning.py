"""The numbers that tune the search, each with its effect. The priors on a sky are not here, but with its parts.

A score is minus the log odds of a scene, a cost is a sum of squared residuals, and a beam is one resolution element.
The search is chaotic: judge a change on 32 skies or more.
"""

# How many values of each kind a step sees. More is slower, and past these the errors that rows share leave no gain.
ROUGH_VALUES = 300  # simple models, single epochs, and the first search of a stated model
COARSE_VALUES = 700  # first images on coarse pixels
COMPETING_VALUES = 1500  # scenes, while they compete
BINNED_VALUES = 3000  # the final fit, as far as binning channels gets there
CUBE_VALUES = 8000
FINAL_VALUES = 12000  # the final fit, beyond which it leaves out rows

# Ranking by the score.
PLAUSIBLE = 15.0  # by which a scene may trail, and still have a share of the result
PLAUSIBLE_FOR_A_CUBE = 50.0  # its other channels can overturn the verdict of the few that a grey scene sees
FAR_BEHIND = 150.0  # what a few faint companions can make up; a scene further behind is not revised
SOFTENING = 6.0  # divides differences in the shares, since a field's Laplace evidence is good only to several units
SCORE_TOLERANCE = 0.3  # at which the descent of a candidate stops; less is slower, and ranks no better
FINAL_NOISE_TOLERANCE = 0.5  # the same for the last noise of a model or a cube; more leaves it less settled
FLUX_PENALTY = 2.5  # of a new companion, whose flux is measured to about a tenth of the range that it could have had
HALO_PENALTY = 5.0  # the gain that smooth light around the stars must promise to be fitted

# Ranking by a cost, where no noise has been learned yet.
CLEARLY_BETTER = 0.6  # share of another's cost: a companion is accepted, a ring enters as it is, a pair has moved
FAR_BETTER = 3.0  # times smaller a cost: the other is not worth a fit, or gives up setting the noise
PROMISING = 0.9  # share of the cost to which a step must get for another to follow

# Effort. Each of these trades time against the chance of a wrong minimum.
HALVINGS = 4  # of the candidates in one competition
ROUNDS, FINAL_ROUNDS = 3, 6  # of a fit between two halvings, and of the last one
MOST_PASSES = 8  # over a table of moves
MOST_RIVALS = 4  # scenes in a result; a fifth has too small a share to show
FIRST_FITS = 2  # first guesses of each kind that get a whole fit
RIVAL_PLACES = 3  # places of one companion, or orbits, that are followed side by side
PEAKS, LINEAR_PEAKS = 12, 40  # of a map of the residuals that get a descent, and that get a linear test
DRAWS = 60  # from a stated model's prior, for each parameter
DESCENTS, DESCENT_STEPS = 5, 8  # from the best trials of one move, and the steps of each
KEPT_MINIMA = 6  # of a stated model or of one epoch
MOST_COMPANIONS, MOST_BESIDE_A_BODY = 11, 3  # of a simple model; more are better left to the pixels
FEWEST_STARTS, MOST_STARTS, QUORUM = 4, 16, 3  # on coarse pixels, and how many must reach the best fit

# When two things are the same.
SAME_PLACE = 0.6  # beams; a nearer companion is a part of its star, and a companion that stays so near is still
SAME_VISIBILITY = 0.02  # for two guesses of a stated model
SAME_IMAGE_DB = 14.0  # coarse fits of one minimum agree better than this
SAME_OBJECTIVE = 0.03  # for each value, between coarse fits: about 6% in chi-square
SAME_FIELD = 0.1  # of its width, by which a field's sides must move for a new fit to be worth while
SMEARED = 0.002  # change of the visibilities below which smearing is not worth its cost

# Shares of the flux.
FAINTEST_GUESS = 0.01  # a fainter companion may be a flaw of the night, so it waits until the noise is learned
FAINT = 0.03  # a companion, halo or background below it is a small change, which needs no careful start
BRIGHT = 0.15  # a central star above it gives the phases a reference, and a resolved one can have a surface
MOST_UNEXPLAINED = 0.35  # of the light, that a form may leave at its start

# Sizes, in beams.
COARSE_PIXELS_PER_BEAM = 2.0  # the least that samples the beam
FAR = 14.0  # beyond the body, from which a companion stays out of the first image's field
WIDEST_BODY = 20.0  # the radius up to which a first guess is drawn, to start emission from
LARGEST = 200.0  # a size that is fully resolved, and the furthest that companions are looked for
