# Where AlpaSim's runtime finds its services. `nerfdrive serve` is the first two.
sensorsim: {addresses: ["127.0.0.1:50051"]}
physics: {addresses: ["127.0.0.1:50051"]}
driver: {addresses: ["127.0.0.1:50061"]}
controller: {addresses: ["127.0.0.1:50071"]}
trafficsim: {addresses: []}
