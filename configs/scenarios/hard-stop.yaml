# The car ahead brakes as hard as it can, and ours follows. Made for a street at 8 m/s.
keep_traffic: false
car:
  speed: [[1.6, 8], [2.7, 0]]
actors:
  - clone: car
    start: 14
    speed: [[1, 8], [2, 0]]
    lane: 0
