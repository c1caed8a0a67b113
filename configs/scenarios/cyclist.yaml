# A cyclist crosses. After Euro NCAP's car-to-bicyclist nearside and farside tests.
keep_traffic: false
duration: 10                    # long enough to drive on afterwards
actors:
  - model: cyclist
    meets:
      from: side
      ego_speed: [8.3, 16.7]    # 30 to 60 km/h
      speed: [4.2, 5.6]         # 15 to 20 km/h, or less where there is no room for a run-up
      seconds: [2.8, 3.6]
      offset: [-0.45, 0.45]
      synchronised: true        # they hurry if our car does
