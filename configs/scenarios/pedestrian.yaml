# Somebody walks into the road. After Euro NCAP's car-to-pedestrian nearside and farside tests.
keep_traffic: false
duration: 10                    # long enough to drive on afterwards
actors:
  - model: pedestrian
    meets:
      from: side
      ego_speed: [8.3, 16.7]    # 30 to 60 km/h
      speed: [1.4, 2.2]         # 5 to 8 km/h
      seconds: [2.8, 3.6]
      offset: [-0.45, 0.45]
      synchronised: true        # they hurry if our car does
