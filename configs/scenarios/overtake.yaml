# Our car passes a slow one on the left. Made for a street at 8 m/s.
keep_traffic: false
car:
  speed: 8
  lane: [[0, 0], [1.2, 2.8], [2.9, 2.8], [4, 0]]
actors:
  - clone: car
    start: 14
    speed: 1.5
    lane: 0
