# A slower car comes in from the left lane, and stops. Made for a street at 8 m/s.
keep_traffic: false
car:
  speed: [[0, 8], [1.5, 8], [3.3, 0]]    # [seconds, metres a second]
actors:
  - clone: car                           # the car that was seen best
    start: 14                            # metres along the recorded path
    speed: [[0, 6], [2, 5], [4, 0]]
    lane: [[0.3, 3.2], [2, 0]]           # [seconds, metres to the left]
