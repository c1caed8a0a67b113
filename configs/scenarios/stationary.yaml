# A car stands in our lane. After Euro NCAP's car-to-car rear stationary test.
keep_traffic: false
actors:
  - model: car
    meets:
      from: ahead
      seconds: [2.8, 3.6]    # until a driver who does nothing hits it; the seed draws from each range
      offset: [-0.5, 0.5]    # metres to the left
