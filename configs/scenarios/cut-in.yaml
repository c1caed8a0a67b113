# A slower car comes in from the next lane, and stops.
keep_traffic: false
actors:
  - clone: car                  # the car that was seen best from these sides
    meets:
      from: beside
      ego_speed: [8.3, 13.9]    # 30 to 50 km/h
      pace: [0.6, 0.8]          # its speed, as a share of ours
      braking: [3, 5]
      seconds: [3.4, 4.0]
