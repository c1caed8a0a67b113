# The same network, set up for a street: it sees far past 10 m, and spends its samples where they count.
method: nerfdrive-vanilla
model:
  width: 64
  near: 2
  far: 200
  spacing: logarithmic
  squeeze-beyond: 20
  num-samples: 16
  num-fine-samples: 16
training:
  epochs: 1
  pipeline:
    datamanager:
      train-num-rays-per-batch: 256
  optimizers:
    fields:
      optimizer:
        lr: 0.003
