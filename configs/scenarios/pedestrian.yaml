# Somebody walks into the road. After Euro NCAP's car-to-pedestrian nearside and farside tests.
keep_traffic: false
actors:
  - model: pedestrian
    meets:
      from: side
      seconds: [2.8, 3.6]
      speed: [1.2, 1.8]
      offset: [-0.45, 0.45]
