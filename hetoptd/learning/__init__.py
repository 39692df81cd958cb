"""Reported runs -> new profiles. No I/O.

parts         joins the reports of one run
predictions   what a profile says of any share
comparison    a run's predicted time and energy beside the measured ones
evidence      which of a run's measurements may teach
scales        a Kalman filter over the processors' scale factors
noise         how much measurements scatter, and whether they have slipped
tracker       one quantity: outliers, shifts, and corrections of single points
plausibility  measurements too far off to be believed, held until they are confirmed or accepted
reporters     bounding the weight of one reporter among several
factors       what has been published, and the profiles that follow from it
bends         points that are added between the operator's
ration        how often a small move is worth a revision
state         one application: its estimates, when they are worth publishing, and their stored form
learner       takes in a run, and ages what runs no longer use
sketching     takes in a run of processors that have no measured profile
witness       shows the same run to the predictor, for its scatter and its devices

May import: prediction, profiles.
"""
