# The first published experiment.
method: nerfdrive-vanilla
data:
  cameras: [F_MIDLONGRANGECAM_CL]
model:
  width: 256
  num-samples: 96
training:
  epochs: 4
