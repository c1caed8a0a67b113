# The second published experiment.
method: nerfdrive-vanilla
data:
  cameras: [F_MIDLONGRANGECAM_CL, F_MIDRANGECAM_C]
model:
  width: 128
  num-samples: 48
training:
  epochs: 2
