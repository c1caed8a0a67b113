# A car comes towards us in our lane, and brakes too late. After Euro NCAP's car-to-car front head-on test.
keep_traffic: false
actors:
  - model: car
    meets:
      from: oncoming
      ego_speed: [8.3, 13.9]    # 30 to 50 km/h
      pace: 1                   # as fast as our car
      seconds: [3.0, 3.8]
      overshoot: [2, 3.5]       # metres past the meeting at which it stands
      offset: [-0.3, 0.6]
