# A slow car is ahead, to pass or to follow. After Euro NCAP's car-to-car rear moving test.
keep_traffic: false
actors:
  - clone: car
    meets:
      from: ahead
      ego_speed: [8.3, 13.9]    # 30 to 50 km/h
      pace: [0.15, 0.4]
      seconds: [2.4, 3.0]
      offset: [-0.3, 0.1]
      passing: 2.8              # where no policy drives, our car goes by this far to the left
