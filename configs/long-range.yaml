# The same network, set up for a street: it sees far past 10 m, and spends its samples where they count.
method: nerfdrive-vanilla
model:
  width: 128
  near: 2
  far: 200
  spacing: logarithmic
  squeeze-beyond: 20
  num-samples: 24
  num-fine-samples: 24
training:
  epochs: 2
  pipeline:
    datamanager:
      train-num-rays-per-batch: 256
  optimizers:
    fields:
      optimizer:
        lr: 0.001
