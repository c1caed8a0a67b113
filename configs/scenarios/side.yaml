# A car crosses from the side that has more room. After Euro NCAP's car-to-car crossing test.
keep_traffic: false
duration: 10                    # long enough to drive on afterwards
actors:
  - model: car
    meets:
      from: side
      ego_speed: [5.6, 16.7]    # 20 to 60 km/h
      speed: [5.6, 16.7]        # less where it has no room for a run-up
      seconds: [2.8, 3.6]
      offset: [-0.8, 0.8]
      synchronised: true        # it hurries if our car does
