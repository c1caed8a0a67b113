# A car comes towards us in our lane, and brakes too late. After Euro NCAP's car-to-car front head-on test.
keep_traffic: false
actors:
  - model: car
    meets:
      from: oncoming
      seconds: [3.0, 3.8]
      speed: [3, 5]
      offset: [-0.3, 0.6]
