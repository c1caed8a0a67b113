# A car stands in our lane. After Euro NCAP's car-to-car rear stationary test.
keep_traffic: false
actors:
  - model: car
    meets:
      from: ahead
      ego_speed: [8.3, 13.9]    # 30 to 50 km/h, or less on a short street; the seed draws from each range
      seconds: [2.8, 3.6]       # until a driver who does nothing hits it
      offset: [-0.5, 0.5]       # metres to the left
