# A car crosses from the side that has more room. After Euro NCAP's car-to-car crossing test.
keep_traffic: false
actors:
  - model: car
    meets:
      from: side
      seconds: [2.8, 3.6]
      speed: [3, 5]
      offset: [-0.8, 0.8]
