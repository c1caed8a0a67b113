# The car ahead brakes hard. After Euro NCAP's car-to-car rear braking test.
keep_traffic: false
actors:
  - clone: car
    meets:
      from: ahead
      ego_speed: [8.3, 13.9]    # 30 to 50 km/h
      pace: 1
      braking: [6, 8]
      seconds: [3.2, 3.8]
      offset: [-0.3, 0.3]
