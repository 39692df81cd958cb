"""The mean and the scatter of time and energy, for any processor, device, share and setting. No I/O.

In logarithms, one rank's time in one run is taken to be

    profile(share, setting) + error of that point + device's factor + luck of the whole run + luck of the rank

Errors and factors stay the same from run to run, and luck does not. Every scatter here is a standard deviation as a
fraction of the mean.

points      what a profile's own points say: their scatter, their errors, and their likely true values
experience  what reported runs say of scatter
tails       how bad the worst rank of a run gets, whatever the shape of the noise
devices     how each device differs from its kind
predictor   all of those together
outlook     the time and energy of a whole run, with their odds
observing   takes in one run

Where there is no measured profile, or no daemon to keep one true, the mean itself comes from single runs:

spots       runs at scattered shares, and a smooth curve through them
baselines   a measured profile as that curve's starting point
judging     telling noise from spikes, drift and warm-up
sketchbook  all of that for each processor, with its failures
drawing     sketches as profiles, to plan on or to keep
keeping     a sketchbook's stored form

May import: profiles.
"""
