# Somebody steps out from behind a parked vehicle. After Euro NCAP's obstructed nearside test.
keep_traffic: false
duration: 10                    # long enough to drive on afterwards
actors:
  - model: pedestrian
    meets:
      from: side
      behind: parked            # a van is parked there if no vehicle of the street will do
      ego_speed: [5.6, 11.1]    # 20 to 40 km/h
      speed: [1.2, 1.6]
      seconds: [2.8, 3.6]
      offset: [-0.3, 0.3]
      synchronised: true        # they hurry if our car does
